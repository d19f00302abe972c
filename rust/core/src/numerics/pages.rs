//! Huge pages for large allocations. Faulting in small ones costs several times the copy that
//! fills them.
#![allow(unsafe_code)]

use std::mem::MaybeUninit;

/// Asks the system to back the whole huge pages within `room` by such pages. It may decline.
#[cfg(target_os = "linux")]
pub fn prefer_huge<T>(room: &mut [MaybeUninit<T>]) {
    use std::ffi::{c_int, c_void};

    unsafe extern "C" {
        fn madvise(start: *mut c_void, bytes: usize, advice: c_int) -> c_int;
    }
    const MADV_HUGEPAGE: c_int = 14;
    const HUGE: usize = 2 << 20;

    let start = room.as_mut_ptr();
    let before = start.addr().wrapping_neg() % HUGE;
    let bytes = size_of_val(room).saturating_sub(before) / HUGE * HUGE;
    if bytes > 0 {
        // SAFETY: the range lies within `room`, and this advice changes no contents.
        unsafe { madvise(start.wrapping_byte_add(before).cast(), bytes, MADV_HUGEPAGE) };
    }
}

/// Only Linux takes such advice.
#[cfg(not(target_os = "linux"))]
pub fn prefer_huge<T>(_: &mut [MaybeUninit<T>]) {}
