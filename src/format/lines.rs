//! Breaks a statement into lines: at the operators of lowest precedence first, and only as far as is needed.

use unicode_width::UnicodeWidthStr;

pub const INDENT: usize = 2;
const MAX_WIDTH: usize = 120;
/// Items up to this wide fill their lines; wider ones get a line each.
const MAX_FILLED_ITEM_WIDTH: usize = 24;

/// From the loosest to the tightest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Break {
    Clause,
    Arrow,
    Comma,
    Generator,
    Else,
    Then,
    Logic,
    Comparison,
    Sum,
    Product,
}

pub struct Comment<'a> {
    pub text: &'a str,
    pub is_on_own_line: bool,
}

/// A token, with what comes between it and the one before.
pub struct Word<'a> {
    pub text: &'a str,
    pub has_space: bool,
    pub breaks: Option<Break>,
    pub comments: Vec<Comment<'a>>,
}

pub enum Piece<'a> {
    Word(Word<'a>),
    Group(Word<'a>, Vec<Piece<'a>>, Word<'a>),
}

impl<'a> Piece<'a> {
    fn first(&self) -> &Word<'a> {
        let (Self::Word(word) | Self::Group(word, ..)) = self;
        word
    }

    /// Visits its words until the visitor returns false.
    fn all(&self, visit: &mut impl FnMut(&Word<'a>) -> bool) -> bool {
        match self {
            Self::Word(word) => visit(word),
            Self::Group(opening, inside, closing) => {
                visit(opening) && inside.iter().all(|piece| piece.all(visit)) && visit(closing)
            }
        }
    }
}

/// On one line, without any comments.
pub fn flat(pieces: &[Piece<'_>]) -> String {
    let mut line = String::new();
    for piece in pieces {
        piece.all(&mut |word| {
            line.extend([if word.has_space && !line.is_empty() { " " } else { "" }, word.text]);
            true
        });
    }
    line
}

/// Whether they have no comment inside, and are no wider than this.
fn is_within(pieces: &[Piece<'_>], room: usize) -> bool {
    let mut width = 0;
    pieces.iter().all(|piece| {
        piece.all(&mut |word| {
            let is_first = width == 0;
            width += usize::from(word.has_space && !is_first) + word.text.width().max(1);
            width <= room && (is_first || word.comments.is_empty())
        })
    })
}

#[derive(Default)]
pub struct Page {
    done: String,
    line: String,
    ends_in_comment: bool,
}

impl Page {
    pub fn finish(mut self) -> String {
        self.start_line(0);
        self.done
    }

    pub fn push(&mut self, text: &str) {
        self.line += text;
    }

    pub fn fits(&self, text: &str) -> bool {
        self.line.width() + text.width() <= MAX_WIDTH
    }

    pub fn ends_in_comment(&self) -> bool {
        self.ends_in_comment
    }

    fn is_at_start(&self) -> bool {
        self.line.trim_start().is_empty()
    }

    pub fn start_line(&mut self, indent: usize) {
        if !self.is_at_start() {
            self.done.extend([&self.line, "\n"]);
        }
        (self.line, self.ends_in_comment) = (" ".repeat(indent), false);
    }

    pub fn blank_line(&mut self) {
        self.start_line(0);
        self.done.push('\n');
    }

    /// Says whether it got a line of its own.
    pub fn comment(&mut self, text: &str, is_on_own_line: bool, indent: usize) -> bool {
        let is_on_own_line = is_on_own_line || self.ends_in_comment || self.is_at_start();
        if is_on_own_line {
            self.start_line(indent)
        } else {
            self.push("  ")
        }
        self.push(text);
        self.ends_in_comment = true;
        is_on_own_line
    }

    /// Writes what comes before a word: its comments, and a space or a new line.
    fn lead_up_to(&mut self, word: &Word<'_>, is_broken: bool, indent: usize) {
        word.comments.iter().for_each(|comment| _ = self.comment(comment.text, comment.is_on_own_line, indent));
        if is_broken || self.ends_in_comment {
            self.start_line(indent);
        } else if word.has_space {
            self.push(" ");
        }
    }

    fn room(&self) -> usize {
        MAX_WIDTH.saturating_sub(self.line.width())
    }

    /// A whole statement.
    pub fn write(&mut self, pieces: &[Piece<'_>], indent: usize) {
        self.sequence(pieces, indent, false);
    }

    /// What comes before the first word has been written.
    fn sequence(&mut self, pieces: &[Piece<'_>], indent: usize, is_bracketed: bool) {
        if is_within(pieces, self.room()) {
            return self.push(&flat(pieces));
        }
        let Some(loosest) = pieces.iter().skip(1).filter_map(|piece| piece.first().breaks).min() else {
            return self.unbroken(pieces, indent);
        };
        let parts: Vec<&[Piece<'_>]> = pieces.chunk_by(|_, next| next.first().breaks != Some(loosest)).collect();
        let is_list = is_bracketed && loosest == Break::Comma;
        let has_line_each = matches!(loosest, Break::Clause | Break::Else)
            || is_list && !parts.iter().all(|part| is_within(part, MAX_FILLED_ITEM_WIDTH));
        let later = if is_list { indent } else { indent + INDENT };
        self.sequence(parts[0], indent, false);
        for part in &parts[1..] {
            self.lead_up_to(part[0].first(), has_line_each || !is_within(part, self.room().saturating_sub(1)), later);
            self.sequence(part, later, false);
        }
    }

    /// Only brackets can be broken here: the widest, and any other that does not fit.
    fn unbroken(&mut self, pieces: &[Piece<'_>], indent: usize) {
        let widest = (0..pieces.len()).max_by_key(|&place| flat(&pieces[place..=place]).len());
        for (place, piece) in pieces.iter().enumerate() {
            if place > 0 {
                self.lead_up_to(piece.first(), false, indent + INDENT);
            }
            let must_fit = if widest == Some(place) { &pieces[place..] } else { &pieces[place..=place] };
            match piece {
                Piece::Group(opening, inside, closing)
                    if !is_within(must_fit, self.room()) && (!inside.is_empty() || !closing.comments.is_empty()) =>
                {
                    self.push(opening.text);
                    if let Some(first) = inside.first() {
                        self.lead_up_to(first.first(), true, indent + INDENT);
                        self.sequence(inside, indent + INDENT, true);
                    }
                    self.lead_up_to(closing, true, indent + INDENT);
                    self.start_line(indent);
                    self.push(closing.text);
                }
                _ => self.push(&flat(std::slice::from_ref(piece))),
            }
        }
    }
}
