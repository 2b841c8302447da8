//! Data sets. Their rows are kept with their words, and read as lives or as a log of stays when they are used.

mod bounds;
pub mod event_flags;
mod events;
mod factors;
mod fit_parameters;
pub mod fits;
mod fitted_life;
pub mod load;
mod observed;
mod records;

use std::sync::Arc;

use rustc_hash::FxHashMap;

use self::events::{LifeEnding, event_of, plain};
use super::scope::{Context, Key};
use super::values::Value;
use super::values::arguments::Call;
use super::{Checked, Checker, Reported, all};
use crate::ir::fit::{Ending, LifeData, Observation, RowLocation, Survival};
use crate::ir::{Dimension, Distribution, ExprId, Id, quantities};
use crate::numeric::Estimate;
use crate::numeric::mean_cumulative::MeanCumulative;
use crate::source::wording::{did_you_mean, quoted_list};
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{Expr, ExprKind, Statement, StatementKind};

#[derive(Default)]
pub struct DataAndFits<'a> {
    pub sets: Vec<DataSet>,
    loaded: load::Loaded,
    /// By the distribution that stands for each.
    pub fits: FxHashMap<Id<Distribution>, fitted_life::KnownFit>,
    pub accelerated: Vec<factors::AcceleratedFit<'a>>,
    conditions: Vec<Vec<factors::Condition>>,
    /// What is needed for the confidence bounds of each number that is read from the data themselves.
    observed: FxHashMap<ExprId, observed::Observed>,
}

#[derive(Default)]
pub struct DataSet {
    pub records: Vec<Record>,
    /// The distinct words of the rows.
    pub words: Vec<String>,
    /// What each word says about the end of a life.
    endings: Vec<Option<LifeEnding>>,
    word_places: FxHashMap<String, usize>,
    has_codes: bool,
    has_assets: bool,
    /// The place among the checker's tables of one that has a row for each group of records.
    group_table: Option<usize>,
    /// The size of the first row's unit.
    pub unit: f64,
    /// For data from a file: its name, the column of the words, and the place of the `load`.
    pub file: Option<(String, String, Span)>,
    /// A warning that applies only if the rows are read as lives.
    pub warning: Option<Diagnostic>,
    lives: Option<Checked<Arc<LifeData>>>,
    survival: Option<Arc<Survival>>,
    mean_cumulative: Option<Arc<MeanCumulative>>,
}

pub struct Record {
    pub time: f64,
    pub upper: Option<f64>,
    pub word: usize,
    pub entry: f64,
    pub count: f64,
    pub asset: u32,
    pub group: u32,
    pub place: RowLocation,
}

impl DataSet {
    pub fn new(unit: f64, file: Option<(String, String, Span)>) -> Self {
        Self { unit, file, ..Self::default() }
    }

    /// Nothing unless its rows have been read as lives.
    pub fn failures(&self) -> Option<f64> {
        let lives = self.lives.as_ref()?.as_ref().ok()?;
        Some(lives.rows.iter().filter(|row| row.is_failure()).fold(0.0, |sum, row| sum + row.count))
    }

    /// The place of a word, which is added if it is new.
    fn word(&mut self, word: &str, meaning: impl FnOnce(&str) -> Option<LifeEnding>) -> usize {
        self.word_places.get(word).copied().unwrap_or_else(|| {
            self.words.push(word.to_owned());
            self.endings.push(meaning(word));
            *self.word_places.entry(word.to_owned()).or_insert(self.words.len() - 1)
        })
    }

    /// The word of a run that lasts to the end of the observation. No cell has it, since cells are trimmed.
    fn still_running(&mut self) -> usize {
        self.word(" still running", |_| Some(LifeEnding::Survived))
    }

    fn mistake(&self, record: &Record, is_of_word: bool, message: String) -> Diagnostic {
        match (record.place, &self.file) {
            (RowLocation::Row(row), Some((file, column, span))) if is_of_word => {
                Diagnostic::error(*span, format!("in `{file}`, row {row}, column `{column}`: {message}"))
            }
            (RowLocation::Written { word, .. }, _) if is_of_word => Diagnostic::error(word, message),
            (place, file) => place.mistake(file.as_ref().map(|(name, _, span)| (&**name, *span)), message),
        }
    }

    fn observation(&self, record: &Record) -> Result<Observation, Diagnostic> {
        let Record { time, upper, entry, count, asset, group, .. } = *record;
        let wrong = |message: &str| Err(self.mistake(record, false, message.to_owned()));
        let ending = match (self.endings[record.word], upper.filter(|&upper| upper != time)) {
            (None, _) => {
                let word = &self.words[record.word];
                let error = self.mistake(record, true, format!("`{word}` does not say how a life ended"));
                return Err(error.help(events::help_for(word, self.has_codes)));
            }
            (_, Some(upper)) if upper < time => return wrong("the interval ends before it begins"),
            (Some(LifeEnding::Survived), None | Some(f64::INFINITY)) => Ending::Survived(time),
            (Some(LifeEnding::Survived), Some(_)) => {
                return wrong("a unit that survived has one time, not an interval");
            }
            (_, Some(f64::INFINITY)) => return wrong("a unit that failed needs an interval with an end"),
            (Some(LifeEnding::Failed), None) => Ending::Failed(time),
            (Some(LifeEnding::FoundFailed), None) => Ending::Between(entry, time),
            (_, Some(upper)) => Ending::Between(time, upper),
        };
        match ending {
            _ if entry > time => wrong("the unit enters after its time is over"),
            Ending::Failed(time) if time == entry && entry > 0.0 => wrong("the unit fails before it is at risk"),
            Ending::Between(after, by) if by <= after => {
                wrong("there is no time before this in which the unit can have failed")
            }
            _ => Ok(Observation { ending, entry, count, asset, group }),
        }
    }
}

impl<'a> Checker<'a> {
    pub(super) fn data(
        &mut self,
        key: &Key,
        span: Span,
        source: Option<&'a Expr>,
        rows: &'a [Statement],
        context: &Context<'a>,
    ) -> Checked<Value> {
        if let Some(source) = source {
            return match self.value(source, context)? {
                data @ Value::Data(_) => Ok(data),
                other => self.fail(
                    self.mismatch(&other, "a data set", source.span)
                        .help("write `load(\"file.csv\", time: \"hours\", unit: h)`"),
                ),
            };
        }
        let mut data = DataSet::new(f64::NAN, None);
        all(rows.iter().map(|row| match &row.kind {
            StatementKind::Row { keys, value } => {
                all(keys.iter().map(|times| self.add_record(&mut data, times, value, context))).map(drop)
            }
            _ => Err(Reported),
        }))?;
        if data.records.is_empty() {
            return self.fail(
                Diagnostic::error(span, format!("`{key}` has no rows")).help("a row is written `120 h: failed`"),
            );
        }
        data.unit = if data.unit.is_nan() { 1.0 } else { data.unit };
        self.data.sets.push(data);
        Ok(Value::Data(self.data.sets.len() - 1))
    }

    fn add_record(
        &mut self,
        data: &mut DataSet,
        times: &'a Expr,
        word: &'a Expr,
        context: &Context<'a>,
    ) -> Checked<()> {
        let (first, last) = match &times.kind {
            ExprKind::Range { from, to, step: None } => (&**from, Some(&**to)),
            _ => (times, None),
        };
        if data.unit.is_nan() {
            let unit_of = |time: &Expr| {
                if let ExprKind::Number(number) = &time.kind {
                    number.unit.as_ref().and_then(|unit| self.unit_size(&unit.word.text))
                } else {
                    None
                }
            };
            data.unit = unit_of(first).or(last.and_then(unit_of)).map_or(f64::NAN, Estimate::value);
        }
        let mut time = |written: &'a Expr| {
            let number = self.quantity(written, Dimension::TIME, context)?;
            let value = self.known_value(number, "a time in a data set", context)?.value();
            quantities::amount(value, "time", number.span).map_err(|mistake| self.report(mistake))
        };
        let (time, upper) = (time(first), last.map(&mut time).transpose());
        let text = word.as_name().map_or_else(|| self.text(word.span), |name| name.text.to_string());
        let place = RowLocation::Written { time: times.span, word: word.span };
        let record = Record {
            time: time?,
            upper: upper?,
            word: data.word(&text, event_of),
            entry: 0.0,
            count: 1.0,
            asset: 0,
            group: 0,
            place,
        };
        data.records.push(record);
        Ok(())
    }

    pub(super) fn data_argument(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<usize> {
        match self.value_not_state(written, context)? {
            Value::Data(data) => Ok(data),
            other => self.fail(self.mismatch(&other, "a data set", written.span)),
        }
    }

    /// Of a file, only the first faulty row is reported.
    pub(super) fn lives(&mut self, data: usize) -> Checked<Arc<LifeData>> {
        let set = &self.data.sets[data];
        if let Some(known) = &set.lives {
            return known.clone();
        }

        let (mut rows, mut mistakes) = (Vec::with_capacity(set.records.len()), Vec::new());
        for record in &set.records {
            match set.observation(record) {
                Ok(row) => rows.push(row),
                Err(mistake) if set.file.is_none() || mistakes.is_empty() => mistakes.push(mistake),
                Err(_) => break,
            }
        }
        let (unit, has_assets, places) =
            (set.unit, set.has_assets, set.records.iter().map(|record| record.place).collect());
        let file = set.file.as_ref().map(|(name, _, span)| (name.clone(), *span));
        if let Some(warning) = self.data.sets[data].warning.take() {
            self.report(warning);
        }
        let lives = all(mistakes.into_iter().map(|mistake| self.fail::<()>(mistake)))
            .map(|_| Arc::new(LifeData { rows, unit, has_assets, places, file }));
        self.data.sets[data].lives.insert(lives).clone()
    }

    /// The last stay of each unit has no end, so it adds to the time and not to the transitions.
    pub(super) fn observed_rate(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let arguments = self.arguments(call, &["from", "to"])?;
        let (&[log], Some(from), Some(to)) = (&arguments.unnamed[..], arguments.get("from"), arguments.get("to"))
        else {
            return self.fail(Diagnostic::error(call.span, "`observed_rate` takes a log of stays, `from:` and `to:`"));
        };
        let data = self.data_argument(log, context)?;
        let [from_words, to_words] = [from, to].map(|state| self.words_for(data, state));
        let (from_words, to_words, set) = (from_words?, to_words?, &self.data.sets[data]);
        if let Some(odd) =
            set.records.iter().find(|record| record.upper.is_some() || record.count != 1.0 || record.entry != 0.0)
        {
            return self.fail(set.mistake(
                odd,
                false,
                "a stay in a log has one length, and no interval, count or entry".to_owned(),
            ));
        }
        let mut stays: Vec<&Record> = set.records.iter().collect();
        stays.sort_by_key(|stay| stay.asset);
        let time: Estimate =
            stays.iter().filter(|stay| from_words[stay.word]).map(|stay| Estimate::exact(stay.time)).sum();
        let moves = stays
            .windows(2)
            .filter(|pair| pair[0].asset == pair[1].asset && from_words[pair[0].word] && to_words[pair[1].word])
            .count();
        if time.value() == 0.0 {
            return self.fail(Diagnostic::error(from.span, "the log spends no time in this state"));
        }
        Ok(Value::Number(self.constant(Estimate::exact(moves as f64) / time, call.span), Dimension::RATE))
    }

    /// For each word of a log, whether it names a state.
    fn words_for(&mut self, data: usize, state: &'a Expr) -> Checked<Vec<bool>> {
        let name = match &state.kind {
            ExprKind::Name(name) | ExprKind::Field { name, .. } => name.text.to_string(),
            ExprKind::Text(text) => text.clone(),
            _ => self.text(state.span),
        };
        let words = &self.data.sets[data].words;
        let is_same = |word: &String| {
            if self.data.sets[data].file.is_some() { plain(word) == plain(&name) } else { *word == name }
        };
        let matches: Vec<bool> = words.iter().map(is_same).collect();
        if matches.contains(&true) {
            return Ok(matches);
        }
        let help = did_you_mean(&name, words.iter().map(String::as_str))
            .unwrap_or_else(|| format!("it has {}", quoted_list(words, "and")).into());
        self.fail(Diagnostic::error(state.span, format!("the log has no stay in `{name}`")).help(help))
    }
}
