//! Arrays in and out. Input is always copied, since its owner may overwrite it.

use exactify_core::memory::Grow;
use numpy::{
    PyArrayDescrMethods, PyArrayDyn, PyArrayMethods, PyUntypedArray, PyUntypedArrayMethods,
};
use pyo3::{
    exceptions::{PyException, PyMemoryError, PyTypeError},
    prelude::*,
    sync::PyOnceLock,
    types::{PyFloat, PyTuple},
};

use crate::errors::{OracleError, raise};

pub type Floats<'py> = Bound<'py, PyArrayDyn<f64>>;

/// A private copy of some numbers, in C order.
pub struct Input {
    pub data: Vec<f64>,
    pub shape: Vec<usize>,
}

/// Why an input was refused, before it is known which query it would have been.
pub struct Refusal {
    cause: String,
    source: Option<PyErr>,
}

impl From<String> for Refusal {
    fn from(cause: String) -> Self {
        Self { cause, source: None }
    }
}

impl Refusal {
    /// As an `OracleError` that starts with `subject`, unless the input was not at fault.
    pub fn about(self, py: Python, subject: &str) -> PyErr {
        match self.source {
            Some(source)
                if !source.is_instance_of::<PyException>(py)
                    || source.is_instance_of::<PyMemoryError>(py) =>
            {
                source
            }
            source => {
                let error = OracleError::new_err(format!("{subject}: {}", self.cause));
                error.set_cause(py, source);
                error
            }
        }
    }
}

/// A shape as Python prints it.
fn show(shape: &[usize]) -> String {
    let sizes: Vec<_> = shape.iter().map(usize::to_string).collect();
    format!("({}{})", sizes.join(", "), if shape.len() == 1 { "," } else { "" })
}

/// `object` as an aligned float64 array in C order.
fn convert<'py>(object: &Bound<'py, PyAny>) -> PyResult<Floats<'py>> {
    static ARRAY: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    static IS_MASKED: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    // The data under a mask is arbitrary.
    if !object.is_exact_instance_of::<PyUntypedArray>()
        && object.is_instance_of::<PyUntypedArray>()
        && IS_MASKED.import(object.py(), "numpy.ma", "is_masked")?.call1((object,))?.is_truthy()?
    {
        return Err(PyTypeError::new_err("it has masked entries"));
    }
    let plain = |array: &&Floats| array.is_c_contiguous() && array.is_aligned();
    if let Some(array) = object.cast::<PyArrayDyn<f64>>().ok().filter(plain) {
        return Ok(array.clone());
    }
    if object.is_none() {
        return Err(PyTypeError::new_err("it is None"));
    }
    let array = ARRAY
        .import(object.py(), "numpy", "asarray")?
        .call1((object,))?
        .cast_into::<PyUntypedArray>()?;
    // NumPy would drop an imaginary part, and read a number out of a string or a date.
    if !b"fiubO".contains(&array.dtype().kind()) {
        return Err(PyTypeError::new_err(format!("its dtype is {}", array.dtype())));
    }
    Ok(array.call_method1("astype", ("float64", "C"))?.cast_into()?)
}

impl Input {
    pub fn read(object: &Bound<PyAny>) -> PyResult<Self> {
        let (array, mut data) = (convert(object)?, Vec::new());
        data.try_assign(array.try_readonly()?.as_slice()?).map_err(raise)?;
        Ok(Self { data, shape: array.shape().to_vec() })
    }

    /// Reads the part of a query that is called `name`.
    pub fn named(name: &str, object: &Bound<PyAny>) -> Result<Self, Refusal> {
        Self::read(object).map_err(|error| Refusal {
            cause: format!("the {name} is not made of real numbers ({})", error.value(object.py())),
            source: Some(error),
        })
    }

    /// Reads a gradient or a normal at this point. It is flat, or has the point's shape
    /// but for axes of length 1; a transposed matrix is a mistake.
    pub fn slope(&self, name: &str, object: &Bound<PyAny>) -> Result<Self, Refusal> {
        let slope = Self::named(name, object)?;
        let flat = slope.long_axes().count() <= 1 || self.long_axes().count() <= 1;
        if slope.data.len() == self.data.len() && (flat || slope.long_axes().eq(self.long_axes())) {
            return Ok(slope);
        }
        Err(format!(
            "the {name} has shape {}, but the point has shape {}",
            show(&slope.shape),
            show(&self.shape)
        )
        .into())
    }

    fn long_axes(&self) -> impl Iterator<Item = &usize> {
        self.shape.iter().filter(|size| **size != 1)
    }
}

/// A point with the oracle's answer there.
pub struct Answer {
    pub point: Input,
    pub value: f64,
    pub gradient: Vec<f64>,
}

impl Answer {
    pub fn read(
        point: &Bound<PyAny>,
        value: &Bound<PyAny>,
        gradient: &Bound<PyAny>,
    ) -> Result<Self, Refusal> {
        let point = Input::named("point", point)?;
        let value = match value.cast::<PyFloat>() {
            Ok(value) => value.value(),
            Err(_) => match Input::named("value", value)? {
                Input { data, .. } if data.len() == 1 => data[0],
                Input { shape, .. } => {
                    return Err(
                        format!("the value has shape {}, not one number", show(&shape)).into()
                    );
                }
            },
        };
        let gradient = match point.slope("gradient", gradient) {
            Ok(gradient) => gradient.data,
            // Outside f's domain there is no gradient, so anything may stand for it.
            Err(_) if value == f64::INFINITY => {
                exactify_core::memory::filled(point.data.len(), f64::NAN)
                    .map_err(|error| Refusal { cause: String::new(), source: Some(raise(error)) })?
            }
            Err(refusal) => return Err(refusal),
        };
        Ok(Self { point, value, gradient })
    }
}

/// Many answers, one along each array's first axis.
pub struct Batch {
    pub points: Input,
    pub values: Vec<f64>,
    gradients: Vec<f64>,
}

impl Batch {
    pub fn read(
        points: &Bound<PyAny>,
        values: &Bound<PyAny>,
        gradients: &Bound<PyAny>,
    ) -> Result<Self, Refusal> {
        let (points, values) = (Input::named("points", points)?, Input::named("values", values)?);
        let gradients = Input::named("gradients", gradients)?;
        let count = Some(&values.data.len());
        let aligned = points.shape.first() == count && gradients.shape.first() == count;
        let same = points.long_axes().eq(gradients.long_axes())
            || gradients.shape.len() == 2
            || points.shape.len() == 2;
        if aligned && same && points.data.len() == gradients.data.len() {
            return Ok(Self { points, values: values.data, gradients: gradients.data });
        }
        let [points, values, gradients] =
            [points, values, gradients].map(|input| show(&input.shape));
        Err(format!("the shapes of the points {points}, values {values} and gradients {gradients} do not match").into())
    }

    pub fn dimension(&self) -> usize {
        self.points.data.len() / self.values.len().max(1)
    }

    pub fn get(&self, at: usize) -> (&[f64], f64, &[f64]) {
        let entries = at * self.dimension()..(at + 1) * self.dimension();
        (&self.points.data[entries.clone()], self.values[at], &self.gradients[entries])
    }
}

/// A new array, and what `fill` returned after writing its entries.
pub fn build<'py, T>(
    py: Python<'py>,
    shape: &[usize],
    fill: impl FnOnce(&mut [f64]) -> PyResult<T>,
) -> PyResult<(T, Floats<'py>)> {
    static ZEROS: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    // The numpy crate's constructors panic when memory runs out. This raises.
    let zeros = ZEROS.import(py, "numpy", "zeros")?;
    let array: Floats = match shape {
        [size] => zeros.call1((size,)),
        _ => zeros.call1((PyTuple::new(py, shape)?,)),
    }?
    .cast_into()?;
    let result = fill(array.try_readwrite()?.as_slice_mut()?)?;
    Ok((result, array))
}

/// A new array of this shape that holds `entries`.
pub fn copy<'py>(py: Python<'py>, shape: &[usize], entries: &[f64]) -> PyResult<Floats<'py>> {
    let fill = |out: &mut [f64]| {
        out.copy_from_slice(entries);
        Ok(())
    };
    Ok(build(py, shape, fill)?.1)
}
