//! What the files define, and which definition a reference means.

use rustc_hash::FxHashMap;

use super::Converted;
use crate::exchange::xml::{Document, Element};
use crate::source::wording::{counted, did_you_mean};
use crate::source::{Diagnostic, Span};

/// More errors than this would bury the first.
const MAX_ERRORS: usize = 20;
/// A file of new data may define thousands of events again.
const MAX_WARNINGS: usize = 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DefinitionKind {
    Gate,
    BasicEvent,
    HouseEvent,
    Parameter,
    Group,
    /// A basic event that the common-cause group with this number defines.
    Member(usize),
}

/// Two definitions may share a name if they are in different namespaces.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Namespace {
    Events,
    Parameters,
    Groups,
}

impl DefinitionKind {
    pub fn tag(self) -> &'static str {
        match self {
            Self::Gate => "gate",
            Self::BasicEvent | Self::Member(_) => "basic-event",
            Self::HouseEvent => "house-event",
            Self::Parameter => "parameter",
            Self::Group => "CCF-group",
        }
    }

    fn namespace(self) -> Namespace {
        match self {
            Self::Parameter => Namespace::Parameters,
            Self::Group => Namespace::Groups,
            _ => Namespace::Events,
        }
    }
}

pub struct Definition<'a> {
    pub kind: DefinitionKind,
    pub element: Element<'a>,
    pub name: &'a str,
    pub container: Container,
}

impl Definition<'_> {
    pub fn path(&self) -> String {
        self.container.path_of(self.name)
    }

    /// Whether it only says that a basic event exists.
    pub fn is_bare(&self) -> bool {
        self.kind == DefinitionKind::BasicEvent && self.element.children().is_empty()
    }
}

/// A position in the hierarchy of fault trees and components, with the role (public or private) of its definitions.
#[derive(Clone, Default)]
pub struct Container {
    path: String,
    pub is_private: bool,
}

impl Container {
    fn path_of(&self, name: &str) -> String {
        if self.path.is_empty() { name.to_owned() } else { format!("{}.{name}", self.path) }
    }

    fn with_role_of(&self, element: Element<'_>) -> Converted<Self> {
        let is_private = match element.optional("role") {
            Some(_) => element.one_of("role", &[("public", false), ("private", true)])?,
            None => self.is_private,
        };
        Ok(Self { path: self.path.clone(), is_private })
    }
}

#[derive(Default)]
pub struct Definitions<'a> {
    pub all: Vec<Definition<'a>>,
    by_path: FxHashMap<(Namespace, String), usize>,
    public: FxHashMap<(Namespace, String), usize>,
    errors: Vec<Diagnostic>,
    pub redefinitions: Vec<Redefinition<'a>>,
    /// The event trees, initiating events and rules.
    pub of_event_trees: Vec<Element<'a>>,
}

/// A definition that has taken the place of an earlier one.
pub struct Redefinition<'a> {
    pub name: &'a str,
    earlier: Span,
    later: Span,
}

impl<'a> Definitions<'a> {
    pub fn collect(documents: &'a [Document<'_>]) -> Result<Self, Vec<Diagnostic>> {
        let mut definitions = Self::default();
        for document in documents {
            // XFTA has its own name for the root.
            let root = document.root();
            match if root.tag() == "open-psa" { Ok(root) } else { root.expect("opsa-mef") } {
                Ok(root) => definitions.read_all_in(root, &Container::default()),
                Err(error) => {
                    definitions.errors.push(error.help("the XML formats that `rel` reads are Open-PSA and XMLBIF"))
                }
            }
        }
        if definitions.errors.is_empty() { Ok(definitions) } else { Err(definitions.errors) }
    }

    pub fn warnings(&self) -> Vec<Diagnostic> {
        let warning = |(place, found): (usize, &Redefinition<'_>)| {
            let more = self.redefinitions.len() - place - 1;
            let help = (place + 1 == MAX_WARNINGS && more > 0)
                .then(|| format!("the top of the model lists these and {}", counted(more, "further name")));
            Diagnostic::warning(
                found.later,
                format!("`{}` is defined again, and the last definition counts", found.name),
            )
            .label("again here")
            .also(found.earlier, "this one is ignored")
            .maybe_help(help)
        };
        self.redefinitions.iter().enumerate().take(MAX_WARNINGS).map(warning).collect()
    }

    fn read_all_in(&mut self, parent: Element<'a>, container: &Container) {
        let is_root = ["opsa-mef", "open-psa"].contains(&parent.tag());
        for element in parent.children().into_iter().filter(|child| !is_root || child.tag() != "include") {
            if let Err(error) = self.read(element, container)
                && self.errors.len() < MAX_ERRORS
            {
                self.errors.push(error);
            }
        }
    }

    fn read(&mut self, element: Element<'a>, outer: &Container) -> Converted<()> {
        let container = outer.with_role_of(element)?;
        match element.tag() {
            "model-data" => self.read_all_in(element, &container),
            "define-fault-tree" | "define-component" => {
                self.read_all_in(element, &Container { path: container.path_of(element.name()?), ..container });
            }
            "define-gate" => _ = self.define(DefinitionKind::Gate, element, container)?,
            "define-basic-event" => _ = self.define(DefinitionKind::BasicEvent, element, container)?,
            "define-house-event" => _ = self.define(DefinitionKind::HouseEvent, element, container)?,
            "define-parameter" => _ = self.define(DefinitionKind::Parameter, element, container)?,
            "define-event-tree" | "define-initiating-event" | "define-rule" => self.of_event_trees.push(element),
            "define-CCF-group" => self.define_group(element, &container)?,
            _ => return Err(refusal(element)),
        }
        Ok(())
    }

    fn define_group(&mut self, element: Element<'a>, container: &Container) -> Converted<()> {
        let count = self.all.len();
        let group = self.define(DefinitionKind::Group, element, container.clone())?;
        if group < count {
            // The members of the group that this one replaces are left as events without a probability.
            let members = self.all.iter_mut().filter(|definition| definition.kind == DefinitionKind::Member(group));
            members.for_each(|member| member.kind = DefinitionKind::BasicEvent);
        }
        for list in element.children().into_iter().filter(|child| child.tag() == "members") {
            for member in list.children() {
                self.define(DefinitionKind::Member(group), member.expect("basic-event")?, container.clone())?;
            }
        }
        Ok(())
    }

    /// Adds a definition and returns its number. As the format specifies, a second definition replaces the first.
    fn define(&mut self, kind: DefinitionKind, element: Element<'a>, container: Container) -> Converted<usize> {
        let new = Definition { kind, element, name: element.name()?, container };
        let path = (kind.namespace(), new.path());
        let name = (!new.container.is_private).then(|| (kind.namespace(), new.name.to_owned()));
        let mut number = self.all.len();
        let public = name.as_ref().and_then(|name| self.public.get(name)).copied();
        match self.by_path.get(&path).copied().or(public) {
            None => self.all.push(new),
            Some(earlier) if new.is_bare() && self.all[earlier].kind.tag() == kind.tag() => number = earlier,
            Some(earlier) if self.all[earlier].is_bare() && kind.tag() == "basic-event" => {
                (number, self.all[earlier]) = (earlier, new);
            }
            Some(earlier) => {
                let (old, later) = (&self.all[earlier], element.span());
                let twice = |other: usize, help: &str| {
                    let error = element.error(format!("`{}` is defined twice", new.name)).label("again here");
                    Err(error.also(self.all[other].element.span(), "first here").help(help))
                };
                if matches!(old.kind, DefinitionKind::Member(_)) {
                    return twice(earlier, "its common-cause group defines it, and would change without it");
                } else if let Some(other) = public.filter(|&other| other != earlier) {
                    return twice(other, "it cannot replace both a private and a public definition");
                }
                self.redefinitions.push(Redefinition { name: new.name, earlier: old.element.span(), later });
                (number, self.all[earlier]) = (earlier, new);
            }
        }
        self.by_path.insert(path, number);
        self.public.extend(name.map(|name| (name, number)));
        Ok(number)
    }

    /// A path from the container comes first, then a public name, then a full path.
    pub fn resolve(&self, reference: Element<'_>, container: &Container) -> Converted<usize> {
        let name = reference.name()?;
        let wanted =
            if reference.tag() == "event" { reference.optional("type").unwrap_or("event") } else { reference.tag() };
        let wanted = if wanted == "set-house-event" { "house-event" } else { wanted };
        let namespace = if reference.tag() == "parameter" { Namespace::Parameters } else { Namespace::Events };
        let (local, global) = ((namespace, container.path_of(name)), (namespace, name.to_owned()));
        let found = [self.by_path.get(&local), self.public.get(&global), self.by_path.get(&global)];
        let fits = |number: &usize| wanted == "event" || self.all[*number].kind.tag() == wanted;
        found.into_iter().flatten().copied().find(fits).ok_or_else(|| {
            let error = reference.error(format!("the {} `{name}` is not defined", wanted.replace('-', " ")));
            error.help(self.advice(name, namespace))
        })
    }

    fn advice(&self, name: &str, namespace: Namespace) -> String {
        let candidates = || self.all.iter().filter(|definition| definition.kind.namespace() == namespace);
        match candidates().find(|definition| definition.name == name) {
            Some(found) if found.container.is_private => {
                format!("there is a private {} of that name, whose path is `{}`", found.kind.tag(), found.path())
            }
            Some(found) => format!("`{name}` is a `{}`", found.kind.tag()),
            None => did_you_mean(name, candidates().map(|definition| definition.name))
                .map_or("if another file defines it, import the files together".to_owned(), |help| help.to_string()),
        }
    }
}

fn refusal(element: Element<'_>) -> Diagnostic {
    match element.tag() {
        "define-initiating-event-group" | "define-consequence" | "define-consequence-group" => {
            element.refusal("only sequences are reported").help("remove it, and add up their reports")
        }
        "define-substitution" => element.refusal("a gate has no way to delete or exchange the events of cut sets"),
        "define-alignment" => element.refusal("a gate has no phases"),
        "define-extern-library" | "define-extern-function" => element.refusal("a model cannot call outside code"),
        "include" => element.refusal("it must stand directly in the root element"),
        _ => element.refusal("it is not a definition of the Open-PSA format"),
    }
}
