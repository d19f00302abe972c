//! Vectors and where they are kept, and the small dense methods that the procedures share.

pub mod arena;
pub mod ball;
pub mod limits;
pub mod memory;
pub mod pages;
pub mod qr;
pub mod simplex;
pub mod vector;
pub mod workers;
