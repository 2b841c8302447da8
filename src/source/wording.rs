//! Small pieces of the sentences in diagnostics.

use super::{Help, Suggestion};

/// Suggests the candidate nearest to a misspelt word, if one is near enough.
pub fn did_you_mean<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<Help> {
    let length = word.chars().count();
    let lowercase = word.to_lowercase();
    // A word of one letter is one edit away from every other, so only its case may differ.
    let allowed = if length < 2 { 0 } else { (length / 3).max(1) };
    candidates
        .into_iter()
        .filter(|&candidate| candidate != word && candidate.chars().count().abs_diff(length) <= allowed)
        .map(|candidate| (strsim::osa_distance(&lowercase, &candidate.to_lowercase()), candidate))
        .filter(|&(distance, _)| distance <= allowed)
        .min()
        .map(|(_, candidate)| Suggestion::Name(candidate.to_owned()).into())
}

/// "a, b or c".
pub fn list(words: impl IntoIterator<Item = impl Into<String>>, conjunction: &str) -> String {
    let mut words: Vec<String> = words.into_iter().map(Into::into).collect();
    match words.pop() {
        Some(last) if words.is_empty() => last,
        Some(last) => format!("{} {conjunction} {last}", words.join(", ")),
        None => String::new(),
    }
}

/// "`a`, `b` or `c`", cut short when there are many.
pub fn quoted_list(words: impl IntoIterator<Item = impl AsRef<str>>, conjunction: &str) -> String {
    const MAX_SHOWN: usize = 14;
    let mut words = words.into_iter();
    let mut shown: Vec<String> = words.by_ref().take(MAX_SHOWN).map(|word| format!("`{}`", word.as_ref())).collect();
    match words.count() {
        0 => {}
        more => shown.push(format!("{} more", count(more))),
    }
    list(shown, conjunction)
}

/// "1 state", "1,024 states".
pub fn counted(amount: usize, noun: &str) -> String {
    format!("{} {noun}{}", count(amount), if amount == 1 { "" } else { "s" })
}

/// A whole number with its thousands marked.
pub fn count(amount: usize) -> String {
    match amount {
        0..1000 => amount.to_string(),
        _ => format!("{},{:03}", count(amount / 1000), amount % 1000),
    }
}

/// A number to at most eight significant digits, which hides binary rounding and still shows a sum that is off by
/// more than the language allows.
pub fn rounded(value: f64) -> String {
    significant(value, 8)
}

/// A number to at most `digits` significant digits, without trailing zeros.
pub fn significant(value: f64, digits: usize) -> String {
    if value.is_nan() {
        return "not a number".to_owned();
    }
    let value = round_to_digits(value, digits) + 0.0;
    if value == 0.0 || (1e-4..1e9).contains(&value.abs()) { format!("{value}") } else { format!("{value:e}") }
}

/// The nearest number with `digits` significant decimal digits.
pub fn round_to_digits(value: f64, digits: usize) -> f64 {
    if digits >= 17 { value } else { format!("{value:.*e}", digits - 1).parse().unwrap_or(value) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn suggests_only_near_words() {
        assert_eq!(did_you_mean("lamda", ["mu", "lambda"]).unwrap().to_string(), "did you mean `lambda`?");
        assert_eq!(did_you_mean("MTTF", ["mttf", "mttr"]), Some(Suggestion::Name("mttf".to_owned()).into()));
        assert_eq!(did_you_mean("x", ["y", "pump"]), None);
    }

    #[test]
    fn numbers_hide_binary_rounding() {
        assert_eq!(rounded(0.7 + 0.6), "1.3");
        assert_eq!(rounded(-2.5e-9), "-2.5e-9");
        assert_eq!(counted(1_953_125, "state"), "1,953,125 states");
    }
}
