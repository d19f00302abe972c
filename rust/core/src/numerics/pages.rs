//! Filling fresh memory. Faulting in small pages costs several times the copy that fills them,
//! and one thread cannot draw all of the memory's bandwidth.
#![allow(unsafe_code)]

use std::{mem::MaybeUninit, ops::Range, sync::Mutex};

use super::workers::Workers;
use crate::Result;

/// The bytes in a huge page.
const HUGE: usize = 2 << 20;
/// Threads share a vector out in at most this many parts.
const PARTS: usize = 32;
/// The entries that are copied at a time. They fit in the nearest cache.
pub const PIECE: usize = 2048;
/// Copying an entry to fresh memory costs about as much as this many multiply-adds.
const COPYING: usize = 16;

/// Appends `vector` to `entries`, which has room, and adds up what `inspect` makes of each piece
/// of the copy while it is in the cache. The pieces depend on the length alone.
#[inline(always)]
pub fn append(
    entries: &mut Vec<f64>,
    vector: &[f64],
    workers: &mut impl Workers,
    inspect: impl Fn(Range<usize>, &[f64]) -> [f64; 2] + Sync,
) -> Result<[f64; 2]> {
    let (start, len) = (entries.len(), vector.len());
    if len <= PIECE {
        entries.extend_from_slice(vector);
        return Ok(workers.run(
            #[inline(always)]
            || inspect(0..len, &entries[start..]),
        ));
    }
    let (share, mut parts) = (len.div_ceil(PARTS).next_multiple_of(PIECE), [[0.0; 2]; PARTS]);
    let (room, beyond) = entries.spare_capacity_mut().split_at_mut(len);
    // When the row starts a pair of huge pages, its last part faults in the second, so that two
    // threads wait for one each.
    let to_pair = room.as_ptr().addr().wrapping_neg() % (2 * HUGE) / size_of::<f64>();
    let second = (to_pair + HUGE / size_of::<f64>()).checked_sub(len).filter(|_| to_pair < len);
    let (ahead, last) = (Mutex::new(second.and_then(|at| beyond.get_mut(at))), (len - 1) / share);
    let (rooms, add) =
        (room.chunks_mut(share), |[a, b]: [f64; 2], [c, d]: [f64; 2]| [a + c, b + d]);
    workers.for_each(
        COPYING * len,
        rooms.zip(&mut parts).enumerate(),
        #[inline(always)]
        |(at, (room, part))| {
            if at == last
                && let Ok(Some(entry)) = ahead.lock().as_deref_mut()
            {
                std::hint::black_box(entry.write(0.0));
            }
            for (start, room) in (at * share..).step_by(PIECE).zip(room.chunks_mut(PIECE)) {
                let (columns, room) = (start..start + room.len(), room.as_mut_ptr().cast());
                let source = &vector[columns.clone()];
                // SAFETY: `room` is borrowed mutably, so apart from `source`, and is just as long.
                // The copy initialises it.
                let copy = unsafe {
                    std::ptr::copy_nonoverlapping(source.as_ptr(), room, source.len());
                    std::slice::from_raw_parts(room, source.len())
                };
                *part = add(*part, inspect(columns, copy));
            }
            Ok(())
        },
    )?;
    // SAFETY: `parts` is as long as `rooms` or longer, and `for_each` has succeeded, so has filled them all.
    unsafe { entries.set_len(start + len) };
    Ok(parts.into_iter().fold([0.0; 2], add))
}

/// Asks the system to back the whole huge pages within `room` by such pages. It may decline.
#[cfg(target_os = "linux")]
pub fn prefer_huge<T>(room: &mut [MaybeUninit<T>]) {
    use std::ffi::{c_int, c_void};

    unsafe extern "C" {
        fn madvise(start: *mut c_void, bytes: usize, advice: c_int) -> c_int;
    }
    const MADV_HUGEPAGE: c_int = 14;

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
