//! Results and messages as tuples.

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rel::{Diagnostics, Entry, Format};

/// The severity, the text, the help, and the file with the line and the column.
pub type Message = (String, String, Option<String>, Option<(String, usize, usize)>);
/// The value, the error and the percentiles.
type Value = (Option<f64>, f64, Option<[f64; 3]>);
/// The name, the columns, and rows of values with their errors and units.
type Table = (String, Vec<String>, Vec<Vec<(Py<PyAny>, Option<f64>, String)>>);

const FORMATS: [(&str, Format); 6] = [
    ("text", Format::Text),
    ("json", Format::Json),
    ("csv", Format::Csv),
    ("markdown", Format::Markdown),
    ("html", Format::Html),
    ("junit", Format::Junit),
];

pub fn format_named(name: &str) -> PyResult<Format> {
    let unknown =
        || PyValueError::new_err(format!("the format is one of {:?}, not {name:?}", FORMATS.map(|own| own.0)));
    FORMATS.iter().find(|own| own.0 == name).map(|own| own.1).ok_or_else(unknown)
}

pub fn messages_of(diagnostics: &Diagnostics) -> Vec<Message> {
    diagnostics
        .messages()
        .map(|own| (format!("{:?}", own.severity).to_lowercase(), own.text, own.help, own.place))
        .collect()
}

#[pyclass(frozen)]
pub struct Results(pub rel::Results);

#[pymethods]
impl Results {
    fn exit_code(&self) -> u8 {
        self.0.status().exit_code()
    }

    fn messages(&self) -> Vec<Message> {
        messages_of(self.0.diagnostics())
    }

    fn render(&self, py: Python<'_>, format: &str) -> PyResult<String> {
        format_named(format).map(|format| py.detach(|| self.0.render(format)))
    }

    fn names(&self) -> Vec<&str> {
        self.0.reports().iter().map(rel::Report::name).collect()
    }

    /// The text, the line and the verdict of each.
    fn expectations(&self) -> Vec<(&str, usize, String)> {
        self.0
            .expectations()
            .iter()
            .map(|own| (own.text(), own.line(), format!("{:?}", own.verdict()).to_lowercase()))
            .collect()
    }

    /// The unit, the method and the notes of a report.
    fn about(&self, place: usize) -> (&str, String, Vec<String>) {
        let report = &self.0.reports()[place];
        (report.unit(), report.method(), report.notes().to_vec())
    }

    /// Nothing unless the report has just one row.
    fn value(&self, place: usize) -> Option<Value> {
        let [row] = self.0.reports()[place].rows() else { return None };
        Some((row.value(), row.error(), row.percentiles()))
    }

    fn tables(&self, py: Python<'_>, place: usize) -> PyResult<Vec<Table>> {
        let cell = |entry: Entry| {
            Ok(match entry {
                Entry::Number { value, error, unit } => (value.into_py_any(py)?, Some(error), unit),
                Entry::Text(text) => (text.into_py_any(py)?, None, String::new()),
                Entry::Truth(holds) => (holds.into_py_any(py)?, None, String::new()),
                _ => (py.None(), None, String::new()),
            })
        };
        let table = |table: rel::Records| {
            let rows =
                table.rows.into_iter().map(|row| row.into_iter().map(cell).collect()).collect::<PyResult<_>>()?;
            Ok((table.name, table.columns, rows))
        };
        self.0.reports()[place].tables().map(table).collect()
    }
}
