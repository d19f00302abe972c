//! Growing a vector without aborting the process when memory runs out.

use crate::{Error, Result};

/// Says what a failed allocation was for.
pub trait Allocating<T> {
    /// Names `what`, unless the failure has a name already.
    fn allocating(self, what: &'static str) -> Result<T>;
}

impl<T, E: Into<Error>> Allocating<T> for std::result::Result<T, E> {
    #[inline]
    fn allocating(self, what: &'static str) -> Result<T> {
        self.map_err(|error| match error.into() {
            Error::Memory(None) => Error::Memory(Some(what)),
            other => other,
        })
    }
}

/// The growing methods of `Vec`, returning [`Error::Memory`] on failure.
pub trait Grow<T> {
    /// As `Vec::push`.
    fn try_push(&mut self, item: T) -> Result<()>;
    /// As `Vec::resize`.
    fn try_resize(&mut self, len: usize, item: T) -> Result<()>;
    /// Replaces the contents with a copy of `items`.
    fn try_assign(&mut self, items: &[T]) -> Result<()>;
}

impl<T: Clone> Grow<T> for Vec<T> {
    #[inline]
    fn try_push(&mut self, item: T) -> Result<()> {
        self.try_reserve(1)?;
        self.push(item);
        Ok(())
    }

    #[inline]
    fn try_resize(&mut self, len: usize, item: T) -> Result<()> {
        self.try_reserve(len.saturating_sub(self.len()))?;
        self.resize(len, item);
        Ok(())
    }

    #[inline]
    fn try_assign(&mut self, items: &[T]) -> Result<()> {
        self.clear();
        self.try_reserve(items.len())?;
        self.extend_from_slice(items);
        Ok(())
    }
}

/// As `vec![item; len]`.
pub fn filled<T: Clone>(len: usize, item: T) -> Result<Vec<T>> {
    let mut items = Vec::new();
    items.try_resize(len, item)?;
    Ok(items)
}
