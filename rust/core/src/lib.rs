//! Online repair of inexact convex oracles.
#![deny(unsafe_code)]
#![allow(dead_code, unused_imports)]

mod arena;
mod error;
pub mod memory;
mod table;
mod vector;

pub use error::{Error, Interrupt, Result, uninterrupted};
pub use table::{Engine, Kernel};
