//! The parser that pest generates, and the kinds of block it can read.

#[derive(pest_derive::Parser)]
#[grammar = "../grammar/rel.pest"]
pub struct Grammar;

pub type Pair<'a> = pest::iterators::Pair<'a, Rule>;

/// What may stand between a pair of braces, or in a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Block {
    File,
    Process,
    Network,
    Rows,
    Settings,
}

impl Block {
    pub fn rule(self) -> Rule {
        match self {
            Self::File => Rule::file_statement,
            Self::Process => Rule::process_statement,
            Self::Network => Rule::network_statement,
            Self::Rows => Rule::row,
            Self::Settings => Rule::setting,
        }
    }

    /// The words that start a statement here.
    pub fn keywords(self) -> &'static [&'static str] {
        match self {
            Self::File => &[
                "param",
                "let",
                "process",
                "report",
                "expect",
                "import",
                "for",
                "time",
                "network",
                "component",
                "system",
                "gate",
                "common_cause",
                "data",
                "fit",
                "template",
                "instance",
                "event_tree",
                "stock",
            ],
            Self::Process => &["states", "start", "down", "var", "when", "let", "for"],
            Self::Network => &["node", "let", "for"],
            Self::Rows | Self::Settings => &[],
        }
    }
}

pub const RESERVED: [&str; 16] = [
    "if", "then", "else", "and", "or", "not", "true", "false", "for", "in", "over", "given", "using", "within", "when",
    "rest",
];

/// The word at the start of `text`, which may be empty.
pub fn leading_word(text: &str) -> &str {
    let starts = text.starts_with(|first: char| first == '_' || unicode_ident::is_xid_start(first));
    if starts {
        &text[..text.find(|next: char| !unicode_ident::is_xid_continue(next)).unwrap_or(text.len())]
    } else {
        ""
    }
}

/// Words that join the parts of a statement, and are plain names anywhere else.
pub const CONNECTIVES: [&str; 5] = ["rate", "after", "at", "chance", "step"];
