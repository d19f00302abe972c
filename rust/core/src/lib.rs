//! Online repair of inexact convex oracles.
//!
//! An [`Extension`] turns inexact values and subgradients into exact answers of one nearby
//! convex function, and a [`SetExtension`] does the same for separating hyperplanes. They
//! implement Kerger, Molinaro, Jiang and Basu, *A Universal Transfer Theorem for Convex
//! Optimization Algorithms Using Inexact First-order Oracles* (ICML 2024).
//!
//! ```
//! use exactify_core::{Accuracy, Engine, Extension, Method, Stored, uninterrupted};
//!
//! let method = Method::Lipschitz { keep_inactive: false };
//! let mut extension = Extension::new(method.into(), Engine::default())?;
//! // The slope falls from one point to the next, which no convex function allows.
//! extension.update(&[0.0], 0.0, &[0.25], Accuracy::Unknown, &uninterrupted)?;
//! let query = extension.update(&[1.0], 0.0, &[-0.25], Accuracy::Unknown, &uninterrupted)?;
//! let mut gradient = [0.0];
//! assert_eq!((extension.answer(query, &mut gradient), gradient), (0.25, [0.25]));
//! # Ok::<(), exactify_core::Error>(())
//! ```
#![deny(unsafe_code, missing_docs)]

mod accuracy;
mod arena;
mod audit;
mod ball;
mod cone;
mod error;
mod ledger;
mod limits;
mod lowest;
pub mod memory;
mod objective;
mod qr;
mod set;
mod settings;
mod simplex;
mod storage;
mod table;
mod vector;

pub use accuracy::Accuracy;
pub use audit::{Audit, audit};
pub use error::{Error, Interrupt, Result, uninterrupted};
pub use ledger::{Conflict, Ledger};
pub use limits::{ENTRY_LIMIT, VALUE_LIMIT};
pub use lowest::{Lowest, lowest_in_ball};
pub use objective::{Domain, Extension};
pub use set::SetExtension;
pub use settings::{Method, Schedule, Settings, Smoothing};
pub use storage::Stored;
pub use table::{Engine, Kernel};
