//! Text to a tree that keeps its comments. This is the only folder that sees pest.

mod comments;
mod errors;
mod expressions;
mod grammar;
mod layout;
mod parser;
mod plain_rows;
mod precedence;
mod statements;
mod tokens;
pub(crate) mod tree;
mod units;
pub(crate) mod walk;

pub(crate) use comments::{comments_on, opening_comment};
pub(crate) use grammar::{Block, CONNECTIVES, RESERVED};
pub(crate) use parser::{parse_alone, parse_expression, parse_file, time_units};
pub(crate) use tokens::{Token, TokenKind, tokens, without_layout};
pub(crate) use units::{Units, unit_meant_by};

/// How deeply brackets, `if`s and blocks may nest.
const MAX_NESTING: usize = 256;
/// Room for the deepest text that the parser accepts, in a build without optimisation too.
pub(crate) const STACK_SIZE: usize = 32 << 20;

/// A stretch of source on one line: without its comments, and with each run of white space as one space.
pub(crate) fn one_line(text: &str) -> String {
    layout::lay_out(text).text.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// A name as it must be written: bare if it can be, and otherwise in backticks.
pub(crate) fn written_name(name: &str) -> String {
    let is_plain =
        !name.is_empty() && grammar::leading_word(name) == name && name != "_" && !grammar::RESERVED.contains(&name);
    if is_plain { name.to_owned() } else { format!("`{}`", name.replace(['`', '\n'], "'")) }
}
