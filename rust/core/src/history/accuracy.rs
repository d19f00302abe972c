//! What the user declares about one answer of the oracle.

use std::fmt;

use crate::{Error, Result};

/// How far an answer may be from the truth.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Accuracy {
    /// Nothing was declared.
    #[default]
    Unknown,
    /// The value and the gradient may each err in any direction.
    TwoSided {
        /// a: the most that the value is off.
        value: f64,
        /// c: the greatest distance to a true subgradient.
        gradient: f64,
    },
    /// The plane is below f everywhere.
    Minorant {
        /// The most that it is below f at the query.
        gap: f64,
    },
}

impl Accuracy {
    /// From the three numbers of the record format: a kind (0, 1 or 2) and its parameters.
    pub fn from_parts(kind: u64, value: f64, gradient: f64) -> Result<Self> {
        let sound = |size: f64| (0.0..=f64::MAX).contains(&size);
        match kind {
            0 => Ok(Self::Unknown),
            1 if sound(value) && sound(gradient) => Ok(Self::TwoSided { value, gradient }),
            2 if sound(value) => Ok(Self::Minorant { gap: value }),
            _ => Err(Error::Argument("accuracy must be finite and at least 0".into())),
        }
    }

    /// The inverse of [`from_parts`](Self::from_parts).
    pub fn parts(self) -> (u64, f64, f64) {
        match self {
            Self::Unknown => (0, 0.0, 0.0),
            Self::TwoSided { value, gradient } => (1, value, gradient),
            Self::Minorant { gap } => (2, gap, 0.0),
        }
    }

    /// The most that f exceeds the raw value at the query.
    pub fn shortfall(self) -> f64 {
        match self {
            Self::Unknown => f64::INFINITY,
            Self::TwoSided { value, .. } | Self::Minorant { gap: value } => value,
        }
    }

    /// e: the most that the raw plane exceeds f within `distance` of the query.
    pub fn overshoot(self, distance: f64) -> f64 {
        match self {
            Self::Unknown => f64::INFINITY,
            Self::TwoSided { value, gradient } => value + times(gradient, distance),
            Self::Minorant { .. } => 0.0,
        }
    }

    /// The greatest distance from the raw gradient to that of an f of this `smoothness`.
    pub fn gradient_error(self, smoothness: f64) -> f64 {
        match self {
            Self::Unknown => f64::INFINITY,
            Self::TwoSided { gradient, .. } => gradient,
            Self::Minorant { gap } => (2.0 * smoothness).sqrt() * gap.sqrt(),
        }
    }
}

/// A product in which no error over an unbounded distance is still no error.
pub(crate) fn times(error: f64, distance: f64) -> f64 {
    if error == 0.0 { 0.0 } else { error * distance }
}

impl fmt::Display for Accuracy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unknown => f.write_str("None"),
            Self::TwoSided { value, gradient } => write!(f, "Accuracy({value:?}, {gradient:?})"),
            Self::Minorant { gap } => write!(f, "Accuracy.minorant({gap:?})"),
        }
    }
}
