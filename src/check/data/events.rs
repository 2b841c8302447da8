//! How the word of a row says that a life ended: by the usual words, or by the codes that `load` is given.

use rustc_hash::FxHashSet;

use crate::check::scope::Context;
use crate::check::values::Value;
use crate::check::values::arguments::Arguments;
use crate::check::{Checked, Checker, all};
use crate::source::table::DataCell;
use crate::source::wording::did_you_mean;
use crate::source::{Diagnostic, Help};
use crate::syntax::tree::{Expr, ExprKind};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LifeEnding {
    Failed,
    Survived,
    FoundFailed,
}

const FAILED: [&str; 11] = ["failed", "failure", "fail", "f", "1", "true", "yes", "y", "exact", "interval", "event"];
const SURVIVED: [&str; 15] = [
    "survived",
    "suspended",
    "suspension",
    "censored",
    "s",
    "0",
    "false",
    "no",
    "n",
    "c",
    "right_censored",
    "right",
    "survivor",
    "preventive",
    "pm",
];
const FOUND_FAILED: [&str; 4] = ["found_failed", "left_censored", "left", "foundfailed"];

pub fn plain(word: &str) -> String {
    word.to_lowercase().replace([' ', '-'], "_")
}

pub fn event_of(word: &str) -> Option<LifeEnding> {
    let word = plain(word);
    let word = word.strip_suffix("_censored").filter(|&rest| rest == "interval").unwrap_or(&word);
    let word = word
        .split_once(['.', ','])
        .filter(|(_, zeros)| zeros.bytes().all(|digit| digit == b'0'))
        .map_or(word, |(whole, _)| whole);
    let events = [
        (&FAILED[..], LifeEnding::Failed),
        (&SURVIVED, LifeEnding::Survived),
        (&FOUND_FAILED, LifeEnding::FoundFailed),
    ];
    events.into_iter().find(|(words, _)| words.contains(&word)).map(|(_, event)| event)
}

/// Advice for a word that says nothing.
pub fn help_for(word: &str, has_codes: bool) -> Help {
    if has_codes {
        return "add it to `failed` or `survived`, or make one of those `rest`".into();
    }
    did_you_mean(word, FAILED.into_iter().chain(SURVIVED).chain(FOUND_FAILED).filter(|word| word.len() > 5))
        .unwrap_or("write `failed` (or 1, or F), `survived` (or 0, or S), or `found_failed`".into())
}

/// The codes of the failures, and those of the survivors.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Codes([CodeList; 2]);

#[derive(Clone, PartialEq, Eq, Hash)]
enum CodeList {
    /// As they are written.
    Listed(Vec<String>),
    Rest,
    /// The argument is left out, so the usual words count.
    Usual,
}

const SIDES: [(&str, LifeEnding); 2] = [("failed", LifeEnding::Failed), ("survived", LifeEnding::Survived)];

/// Codes match in any case of letters, and numbers by value: a spreadsheet turns `01` into `1`, and `true` into either.
fn comparable(code: &str) -> String {
    let code = code.trim().to_lowercase();
    let is_number = code.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'.' | b',' | b'-'));
    match &code[..] {
        "true" => "1".to_owned(),
        "false" => "0".to_owned(),
        _ if is_number
            && let Ok(number) = code.replace(',', ".").parse::<f64>()
            && number.fract() == 0.0 =>
        {
            number.to_string()
        }
        _ => code.split_whitespace().collect::<Vec<_>>().join(" "),
    }
}

impl CodeList {
    fn codes(&self) -> &[String] {
        if let Self::Listed(codes) = self { codes } else { &[] }
    }
}

impl Codes {
    /// The meaning of a word that is in one of the lists.
    pub fn listed(&self, word: &str) -> Option<LifeEnding> {
        let word = comparable(word);
        self.0
            .iter()
            .position(|list| list.codes().iter().any(|code| comparable(code) == word))
            .map(|side| SIDES[side].1)
    }

    /// An empty cell is among the `rest` only of the survivors, since it is no evidence of a failure.
    pub fn meaning(&self, word: &str) -> Option<LifeEnding> {
        self.listed(word).or_else(|| match &self.0 {
            [_, CodeList::Rest] => Some(LifeEnding::Survived),
            [CodeList::Rest, CodeList::Usual] if event_of(word).is_some() => event_of(word),
            [CodeList::Rest, _] => (!word.is_empty()).then_some(LifeEnding::Failed),
            [CodeList::Usual, _] => event_of(word).filter(|&ending| ending != LifeEnding::Survived),
            [_, CodeList::Usual] => event_of(word).filter(|&ending| ending != LifeEnding::Failed),
            _ => None,
        })
    }

    /// The codes that no cell has, with the argument that lists each, if others would silently take their place.
    pub fn unused(&self, cells: &[DataCell]) -> Vec<(&'static str, String)> {
        if !self.0.contains(&CodeList::Rest) {
            return Vec::new();
        }
        let distinct: FxHashSet<_> = cells.iter().map(DataCell::text).collect();
        let used: FxHashSet<String> = distinct.iter().map(|word| comparable(word)).collect();
        let all =
            SIDES.iter().zip(&self.0).flat_map(|(side, list)| list.codes().iter().map(|code| (side.0, code.clone())));
        all.filter(|(_, code)| !used.contains(&comparable(code))).collect()
    }
}

impl<'a> Checker<'a> {
    /// The arguments `failed` and `survived` of a `load`, if it has either.
    pub(super) fn codes(&mut self, arguments: &Arguments<'a>, context: &Context<'a>) -> Checked<Option<Codes>> {
        let written = SIDES.map(|(name, _)| arguments.get(name));
        let Some(last) = written[1].or(written[0]) else { return Ok(None) };
        let [failed, survived] = written.map(|own| own.map_or(Ok(CodeList::Usual), |own| self.code_list(own, context)));
        let codes = Codes([failed?, survived?]);
        let mistake = match &codes.0 {
            _ if arguments.get("event").is_none() => {
                "these are codes of the column `event`, which is not named".to_owned()
            }
            [CodeList::Rest, CodeList::Rest] => "only one of `failed` and `survived` can be `rest`".to_owned(),
            [_, survived] => {
                match survived.codes().iter().find(|code| codes.listed(code) == Some(LifeEnding::Failed)) {
                    Some(code) => format!("`{code}` is a code of both `failed` and `survived`"),
                    None => return Ok(Some(codes)),
                }
            }
        };
        self.fail(Diagnostic::error(last.span, mistake))
    }

    fn code_list(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<CodeList> {
        if matches!(written.kind, ExprKind::Rest) {
            return Ok(CodeList::Rest);
        }
        let values = match self.value(written, context)? {
            Value::List(values) => values.to_vec(),
            single => vec![single],
        };
        let code = |value: &Value| match (self.text_of(value), value) {
            (Some(text), _) => Ok(text.to_string()),
            (None, &Value::Condition(id)) if let Some(truth) = self.known(id) => Ok(truth.to_string()),
            _ => {
                let number = self.as_number(value, written.span)?;
                let number = self.require(number, crate::ir::Dimension::PLAIN)?;
                Ok(self.known_value(number, "a code", context)?.value().to_string())
            }
        };
        all(values.iter().map(code)).map(CodeList::Listed)
    }
}
