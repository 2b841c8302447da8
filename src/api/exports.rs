//! A model in other forms: as diagrams, and in other tools' formats.

use super::{Diagnostics, Model};
use crate::report::diagram::{self, Diagram, Medium};
use crate::source::Diagnostic;
use crate::source::wording::{did_you_mean, quoted_list};
use crate::{evaluate, exchange, ir};

/// Past this many nodes a diagram is cut short, since nobody could read it.
const MAX_NODES_DRAWN: usize = 400;
/// Graphviz copes with more, and programs read its language too.
const MAX_NODES_IN_DOT: usize = 20_000;

impl Model {
    /// The gates and systems that the reports measure, as a fault tree in the Open-PSA Model Exchange Format.
    ///
    /// # Errors
    /// Whatever in them is not static, or has no counterpart in the format.
    pub fn to_open_psa(&self) -> Result<String, Diagnostics> {
        let checked = &self.loaded.checked;
        let session = evaluate::Session::new(checked, &self.settings());
        let value = |id| session.value(id).map(|found| found.value());
        let text = self.loaded.threads.install(|| exchange::to_open_psa(checked, &self.selection().reports, &value));
        text.map_err(|refusals| self.warnings().with(refusals))
    }

    /// The model's warnings, and those about what [`Model::to_open_psa`] cannot carry over.
    pub fn open_psa_warnings(&self) -> Diagnostics {
        self.warnings().with(exchange::open_psa_warnings(&self.loaded.checked, &self.selection().reports))
    }

    /// The Markov chain that the reports measure, in the language of PRISM and Storm.
    ///
    /// # Errors
    /// Reports of several models, and whatever makes the one no Markov chain.
    pub fn to_prism(&self) -> Result<String, Diagnostics> {
        let text = self
            .loaded
            .threads
            .install(|| exchange::to_prism(&self.loaded.checked, &self.selection().reports, &self.settings()));
        text.map_err(|refusal| self.warnings().with([refusal]))
    }

    /// Diagrams of the processes, networks, systems and gates with these names, or with no names of all that no other
    /// holds.
    ///
    /// # Errors
    /// An unknown name, a model with nothing to draw, and mistakes that show only in some state.
    pub fn to_svg(&self, names: &[String]) -> Result<String, Diagnostics> {
        self.diagrams(names, MAX_NODES_DRAWN).map(|diagrams| diagram::in_svg(&diagrams))
    }

    /// The same in the language of Graphviz.
    ///
    /// # Errors
    /// As for [`Model::to_svg`].
    pub fn to_dot(&self, names: &[String]) -> Result<String, Diagnostics> {
        self.diagrams(names, MAX_NODES_IN_DOT).map(|diagrams| diagram::in_dot(&diagrams))
    }

    fn diagrams(&self, names: &[String], max_nodes: usize) -> Result<Vec<Diagram>, Diagnostics> {
        let checked = &self.loaded.checked;
        let known = || checked.drawings.iter().map(|drawing| &*drawing.name);
        let found = match names.iter().find(|name| !known().any(|known| ir::is_named(known, name))) {
            _ if checked.drawings.is_empty() => {
                Err(Diagnostic::unlocated("the model has no process, network, system or gate to draw"))
            }
            Some(name) => Err(Diagnostic::unlocated(format!("the model has nothing to draw called `{name}`")).help(
                did_you_mean(name, known()).unwrap_or_else(|| format!("it has {}", quoted_list(known(), "and")).into()),
            )),
            None => self.loaded.threads.install(|| {
                diagram::diagrams(checked, names, (Medium::Picture, max_nodes), &self.loaded.sources, &self.settings())
            }),
        };
        found.map_err(|failure| self.warnings().with([failure]))
    }
}
