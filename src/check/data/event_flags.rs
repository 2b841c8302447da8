//! Whether the name of a column of 0 and 1 says that 1 is a failure. Many tools mark the survivors with it.

/// The beginnings of words for a failure, in English and some other languages.
const FAILURE: [&str; 24] = [
    "fail",
    "event",
    "fault",
    "defect",
    "broke",
    "breakdown",
    "dead",
    "death",
    "died",
    "ausfall",
    "ausgefallen",
    "defekt",
    "falha",
    "falhou",
    "falla",
    "fallo",
    "falló",
    "avería",
    "panne",
    "défaill",
    "guast",
    "awari",
    "отказ",
    "故障",
];
/// The beginnings of words that make a name say the opposite, as in `failure free`, or make it that of a code.
const DOUBTFUL: [&str; 13] =
    ["cens", "zens", "suspen", "surviv", "free", "frei", "safe", "type", "kind", "mode", "code", "cause", "class"];
const NEGATIONS: [&str; 13] =
    ["no", "not", "non", "never", "without", "kein", "nicht", "ohne", "sem", "não", "sin", "sans", "без"];
const ONE: [&str; 4] = ["1", "true", "yes", "y"];
const ZERO: [&str; 4] = ["0", "false", "no", "n"];

/// Whether a cell says only yes or no, and so takes its meaning from the name of its column.
pub fn is_flag(word: &str) -> bool {
    word.starts_with(['0', '1']) || ONE.iter().chain(&ZERO).any(|flag| word.eq_ignore_ascii_case(flag))
}

/// It is true of `failed`, `HasFailed` and `status (1 = failure)`, and false of `status`, `cens` and `not failed`.
pub fn says_one_is_failure(name: &str) -> bool {
    let words = words_of(name);
    let is_in = |list: &[&str], place: usize| list.contains(&&*words[place]);
    let starts_in = |list: &[&str], word: &str| list.iter().any(|stem| word.starts_with(stem));
    let is_failure = |place: usize| {
        starts_in(&FAILURE, &words[place])
            && !DOUBTFUL.iter().any(|stem| words[place].ends_with(stem))
            && !(place.saturating_sub(2)..place).any(|before| is_in(&NEGATIONS, before) && words[before + 1] != "=")
    };
    // A key in the name decides, as in `0 = failed` or `failed (1 = no)`.
    let pairs = (1..words.len().saturating_sub(1)).filter(|&place| words[place] == "=");
    let mut says_so = false;
    for [flag, meaning] in pairs.flat_map(|place| [[place - 1, place + 1], [place + 1, place - 1]]) {
        let (is_one, is_zero) = (is_in(&ONE, flag), is_in(&ZERO, flag));
        if is_zero && is_failure(meaning) && words[flag] != "no" || is_one && is_in(&ZERO, meaning) {
            return false;
        }
        says_so |= is_one && is_failure(meaning);
    }
    says_so || (0..words.len()).any(is_failure) && !words.iter().any(|word| starts_in(&DOUBTFUL, word))
}

/// In lower case. A capital or a digit starts a word, and `=` is one.
fn words_of(name: &str) -> Vec<String> {
    let (mut spaced, mut before) = (String::new(), ' ');
    for sign in name.chars() {
        if before.is_lowercase() && sign.is_uppercase() || before.is_ascii_digit() != sign.is_ascii_digit() {
            spaced.push(' ');
        }
        match sign {
            '=' | ':' => spaced.push_str(" = "),
            _ if sign.is_alphanumeric() => spaced.extend(sign.to_lowercase()),
            _ => spaced.push(' '),
        }
        before = sign;
    }
    spaced.split_whitespace().map(str::to_owned).collect()
}
