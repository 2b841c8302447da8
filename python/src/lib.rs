//! The native part of the Python package. It passes values through, and `rel_lang/*.py` gives them their form.

mod results;

use std::ffi::OsString;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use pyo3::exceptions::{PyException, PyRuntimeError, PyTypeError};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyDict;
use rel::{Diagnostics, Options};

use self::results::{Results, format_named, messages_of};

/// How often a waiting call looks for Ctrl-C.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

pyo3::create_exception!(
    _native,
    Invalid,
    PyException,
    "Its arguments are the text of some messages, and each as data."
);

fn invalid(mistakes: Diagnostics) -> PyErr {
    Invalid::new_err((mistakes.to_string(), messages_of(&mistakes)))
}

/// A Python function from a list of tasks to the list of their results.
#[derive(Debug)]
struct Callback(Py<PyAny>);

impl rel::Executor for Callback {
    fn run(&self, tasks: Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>, String> {
        let call = |py: Python<'_>| {
            let results: Vec<PyBackedBytes> = self.0.bind(py).call1((tasks,))?.extract()?;
            Ok(results.iter().map(|bytes| bytes.to_vec()).collect())
        };
        let found =
            Python::try_attach(|py| call(py).map_err(|failure: PyErr| format!("the executor failed: {failure}")));
        found.unwrap_or_else(|| Err("Python has ended".to_owned()))
    }
}

fn options_of(given: &Bound<'_, PyDict>) -> PyResult<Options> {
    given.iter().try_fold(Options::default(), |options, (name, value)| {
        Ok(match &*name.extract::<String>()? {
            "set" => {
                value.extract::<Vec<(String, String)>>()?.into_iter().fold(options, |all, own| all.set(own.0, own.1))
            }
            "files" => value
                .extract::<Vec<(String, PyBackedBytes)>>()?
                .into_iter()
                .fold(options, |all, own| all.file(own.0, &*own.1)),
            "only" => value.extract::<Vec<String>>()?.into_iter().fold(options, Options::only),
            "executor" => options.executor(Arc::new(Callback(value.unbind()))),
            "seed" => options.seed(value.extract()?),
            "tolerance" => options.tolerance(value.extract()?),
            "threads" => options.threads(value.extract()?),
            "max_states" => options.max_states(value.extract()?),
            "max_events" => options.max_events(value.extract()?),
            "max_nodes" => options.max_nodes(value.extract()?),
            "max_entries" => options.max_entries(value.extract()?),
            "max_values" => options.max_values(value.extract()?),
            "max_minutes" => options.max_minutes(value.extract()?),
            "max_file_mib" => options.max_file_mib(value.extract()?),
            other => return Err(PyTypeError::new_err(format!("there is no option `{other}`"))),
        })
    })
}

#[pyclass(frozen)]
struct Model(Arc<rel::ParsedModel>);

impl Model {
    /// Works on the model's threads without the GIL. On Ctrl-C it returns at once, and the work ends at its next look.
    fn call<T: Send + 'static>(
        &self,
        given: &Bound<'_, PyDict>,
        work: impl FnOnce(&rel::Model) -> Result<T, Diagnostics> + Send + 'static,
    ) -> PyResult<T> {
        let (py, stop, parsed) = (given.py(), Arc::new(AtomicBool::new(false)), self.0.clone());
        let (options, (sender, receiver)) = (options_of(given)?.stop_when(stop.clone()), crossbeam_channel::bounded(1));
        self.0.spawn(move || drop(sender.send(catch_unwind(AssertUnwindSafe(|| work(&parsed.model(&options)?))))));
        loop {
            match py.detach(|| receiver.recv_timeout(SIGNAL_INTERVAL)) {
                Ok(found) => return found.unwrap_or_else(|panic| resume_unwind(panic)).map_err(invalid),
                Err(_) => py.check_signals().inspect_err(|_| stop.store(true, Ordering::Relaxed))?,
            }
        }
    }
}

#[pymethods]
impl Model {
    #[new]
    fn new(path: PathBuf, text: Option<String>, given: &Bound<'_, PyDict>) -> PyResult<Self> {
        let options = options_of(given)?;
        let parsed = given.py().detach(|| match text {
            Some(text) => rel::ParsedModel::from_text(path, &text, &options),
            None => rel::ParsedModel::load(path, &options),
        });
        parsed.map(|parsed| Self(Arc::new(parsed))).map_err(invalid)
    }

    fn warnings(&self, options: &Bound<'_, PyDict>) -> PyResult<Vec<results::Message>> {
        self.call(options, |model| Ok(messages_of(model.warnings())))
    }

    fn check(&self, options: &Bound<'_, PyDict>) -> PyResult<Vec<results::Message>> {
        self.call(options, |model| model.check().map(|()| messages_of(model.warnings())))
    }

    fn run(&self, options: &Bound<'_, PyDict>) -> PyResult<Results> {
        self.call(options, |model| model.run().map(Results))
    }

    fn explain(&self, options: &Bound<'_, PyDict>) -> PyResult<String> {
        self.call(options, |model| model.explain().map(|(text, _)| text))
    }

    /// The exit code, the text and the JSON.
    fn verify(&self, options: &Bound<'_, PyDict>) -> PyResult<(u8, String, String)> {
        let found = self.call(options, rel::Model::verify)?;
        Ok((found.status().exit_code(), found.render(format_named("text")?), found.render(format_named("json")?)))
    }
}

#[pyfunction]
fn run_task(py: Python<'_>, task: &[u8], threads: usize) -> PyResult<Vec<u8>> {
    py.detach(|| rel::run_task(task, threads)).map_err(PyRuntimeError::new_err)
}

#[pyfunction]
fn command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| rel::command::main(arguments).exit_code())
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("Invalid", module.py().get_type::<Invalid>())?;
    module.add_class::<Model>()?;
    module.add_class::<Results>()?;
    module.add_function(wrap_pyfunction!(run_task, module)?)?;
    module.add_function(wrap_pyfunction!(command, module)?)
}
