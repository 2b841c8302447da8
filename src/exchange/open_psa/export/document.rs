//! The definitions of the file that is being written, and their names.

use rustc_hash::{FxHashMap, FxHashSet};

use super::super::MISSION_TIME_ATTRIBUTE;
use super::super::definitions::DefinitionKind;
use crate::exchange::EXACT_DIGITS;
use crate::exchange::unique::{Taken, take};
use crate::report::canvas::escaped;
use crate::source::wording::significant;

/// It is displayed as the XML element that refers to a definition.
#[derive(Clone)]
pub struct Reference {
    pub kind: DefinitionKind,
    pub name: String,
}

impl std::fmt::Display for Reference {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, r#"<{} name="{}"/>"#, self.kind.tag(), self.name)
    }
}

#[derive(Default)]
pub struct OutputDocument {
    pub mission_time: Option<f64>,
    /// The gates that other gates use.
    pub inner: FxHashSet<String>,
    pub event_trees: String,
    gates: Vec<String>,
    data: Vec<String>,
    known: FxHashMap<(String, String), Reference>,
    taken: Taken,
}

pub fn element(tag: &str, inside: &[&str]) -> String {
    format!("<{tag}>{}</{tag}>", inside.concat())
}

pub fn float(value: f64) -> String {
    format!(r#"<float value="{}"/>"#, significant(value, EXACT_DIGITS))
}

impl OutputDocument {
    /// What has the same name and body is defined once, so trees share their common parts.
    pub fn define(&mut self, kind: DefinitionKind, wanted: &str, body: String) -> Reference {
        let key = (wanted.to_owned(), body);
        if let Some(known) = self.known.get(&key) {
            return known.clone();
        }
        let reference = self.define_anew(kind, wanted, &key.1);
        self.known.insert(key, reference.clone());
        reference
    }

    pub fn define_anew(&mut self, kind: DefinitionKind, wanted: &str, body: &str) -> Reference {
        let (tag, plain) = (kind.tag(), identifier(wanted));
        let label = if plain == wanted { String::new() } else { format!("      <label>{}</label>\n", escaped(wanted)) };
        let name = take(&mut self.taken, plain);
        let section = if kind == DefinitionKind::Gate { &mut self.gates } else { &mut self.data };
        section.push(format!("    <define-{tag} name=\"{name}\">\n{label}      {body}\n    </define-{tag}>\n"));
        Reference { kind, name }
    }

    /// A name that the format allows and nothing else has.
    pub fn fresh(&mut self, wanted: &str) -> String {
        take(&mut self.taken, identifier(wanted))
    }

    /// Tools analyse the gates that nothing uses, so a measured gate inside another gets one more above it.
    pub fn keep_on_top(&mut self, gate: &str, wanted: &str) {
        if self.inner.contains(gate) {
            self.define(
                DefinitionKind::Gate,
                wanted,
                Reference { kind: DefinitionKind::Gate, name: gate.to_owned() }.to_string(),
            );
        }
    }

    pub fn text(&self) -> String {
        let attributes = self.mission_time.map_or(String::new(), |time| {
            let attribute =
                format!(r#"<attribute name="{MISSION_TIME_ATTRIBUTE}" value="{}"/>"#, significant(time, EXACT_DIGITS));
            format!("  <attributes>\n    {attribute}\n  </attributes>\n")
        });
        let gates: String = self.gates.iter().rev().map(String::as_str).collect();
        let tree = format!("  <define-fault-tree name=\"model\">\n{gates}  </define-fault-tree>\n");
        let event_trees = &self.event_trees;
        let data = format!("  <model-data>\n{}  </model-data>\n", self.data.concat());
        format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<opsa-mef>\n{attributes}{event_trees}{tree}{data}</opsa-mef>\n"
        )
    }
}

/// The format's schema takes XML names without dots, whose hyphens stand alone between other characters.
fn identifier(name: &str) -> String {
    // The schema knows fewer letters than Unicode does.
    let is_letter = |sign: char| {
        sign.is_alphabetic()
            && matches!(sign, 'A'..='z' | 'À'..='ı' | 'Ł'..='ň' | 'Ŋ'..='ž' | 'Α'..='ω' | 'А'..='я' | 'ぁ'..='ん' | 'ァ'..='ン' | '一'..='龥')
    };
    let is_allowed = |sign: char| is_letter(sign) || sign.is_ascii_digit() || sign == '_';
    let joined =
        |part: &str| part.split(|sign| !is_allowed(sign)).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_");
    let name = name.split('-').map(joined).filter(|part| !part.is_empty()).collect::<Vec<_>>().join("-");
    if name.starts_with(|first: char| !first.is_ascii_digit()) { name } else { format!("_{name}") }
}
