//! XML elements that know their place in a file.

use roxmltree::{Node, ParsingOptions, TextPos};

use super::Converted;
use crate::exchange::MAX_QUOTED;
use crate::source::wording::{counted, quoted_list};
use crate::source::{Diagnostic, FileId, Span};

/// Guards the recursive translation against input that is nested without bound.
const MAX_NESTING: usize = 256;

pub struct Document<'a> {
    file: FileId,
    tree: roxmltree::Document<'a>,
}

#[derive(Clone, Copy)]
pub struct Element<'a> {
    file: FileId,
    node: Node<'a, 'a>,
}

impl<'a> Document<'a> {
    pub fn parse(file: FileId, text: &'a str) -> Converted<Self> {
        // The specification's own examples start with `<!DOCTYPE opsa-mef>`.
        let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
        let tree = roxmltree::Document::parse_with_options(text, options).map_err(|error| {
            let is_cut_short =
                matches!(error, roxmltree::Error::UnclosedRootNode | roxmltree::Error::UnexpectedEndOfStream);
            let offset = if is_cut_short { text.trim_end().len() } else { offset_of(error.pos(), text) };
            let reason = error.to_string().replace(&format!(" at {}", error.pos()), "");
            Diagnostic::error(Span::new(file, offset..offset), format!("this is not well-formed XML: {reason}"))
        })?;
        let is_too_deep = |node: &Node<'_, '_>| node.is_element() && node.ancestors().nth(MAX_NESTING + 1).is_some();
        if let Some(node) = tree.descendants().find(is_too_deep) {
            let message = format!("elements are nested more than {MAX_NESTING} deep");
            return Err(Element { file, node }.error(message).help("give an inner formula a gate of its own"));
        }
        Ok(Self { file, tree })
    }

    pub fn root(&self) -> Element<'_> {
        Element { file: self.file, node: self.tree.root_element() }
    }
}

fn offset_of(position: TextPos, text: &str) -> usize {
    let line: usize = text.split_inclusive('\n').take(position.row as usize - 1).map(str::len).sum();
    text[line..].char_indices().nth(position.col as usize - 1).map_or(text.len(), |(column, _)| line + column)
}

impl<'a> Element<'a> {
    pub fn tag(self) -> &'a str {
        self.node.tag_name().name()
    }

    /// The opening tag, since a whole element can run over many lines.
    pub fn span(self) -> Span {
        let range = self.node.range();
        let text = &self.node.document().input_text()[range.clone()];
        Span::new(self.file, range.start..text.find('>').map_or(range.end, |end| range.start + end + 1))
    }

    pub fn error(self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::error(self.span(), message)
    }

    pub fn refusal(self, reason: &str) -> Diagnostic {
        self.error(format!("`{}` cannot be imported: {reason}", self.tag()))
    }

    /// The child elements, without labels and attributes, which only document.
    pub fn children(self) -> Vec<Self> {
        let elements = self.node.children().filter(Node::is_element).map(|node| Self { node, ..self });
        elements.filter(|child| !matches!(child.tag(), "label" | "attributes")).collect()
    }

    pub fn exactly<const COUNT: usize>(self) -> Converted<[Self; COUNT]> {
        self.children().try_into().map_err(|_| self.wrong_count(&counted(COUNT, "element")))
    }

    pub fn one_or_more(self) -> Converted<Vec<Self>> {
        Some(self.children()).filter(|found| !found.is_empty()).ok_or_else(|| self.wrong_count("at least 1 element"))
    }

    pub fn wrong_count(self, wanted: &str) -> Diagnostic {
        self.error(format!("`{}` must hold {wanted}, but holds {}", self.tag(), self.children().len()))
    }

    pub fn expect(self, tag: &str) -> Converted<Self> {
        if self.tag() == tag { Ok(self) } else { Err(self.error(format!("expected `{tag}`, found `{}`", self.tag()))) }
    }

    /// The text directly inside it, without the space around.
    pub fn text(self) -> String {
        self.node
            .children()
            .filter(Node::is_text)
            .filter_map(|node| node.text())
            .collect::<Vec<_>>()
            .join(" ")
            .trim()
            .to_owned()
    }

    /// The text of its label, joined into one line.
    pub fn label(self) -> Option<String> {
        let label = self.node.children().find(|child| child.tag_name().name() == "label")?;
        let words: Vec<&str> = label.text()?.split_whitespace().collect();
        (!words.is_empty()).then(|| words.join(" "))
    }

    /// One of its `attribute` elements, which hold what tools add to the format.
    pub fn attribute_named(self, name: &str) -> Option<Self> {
        let list = self.node.children().find(|child| child.tag_name().name() == "attributes")?;
        list.children().find(|child| child.attribute("name") == Some(name)).map(|node| Self { node, ..self })
    }

    pub fn optional(self, attribute: &str) -> Option<&'a str> {
        self.node.attribute(attribute).map(str::trim)
    }

    pub fn required(self, attribute: &str) -> Converted<&'a str> {
        let value = self.optional(attribute).filter(|value| !value.is_empty());
        value.ok_or_else(|| self.error(format!("`{}` needs a `{attribute}`", self.tag())))
    }

    pub fn name(self) -> Converted<&'a str> {
        let name = self.required("name")?;
        let is_broken = name.contains(|sign: char| sign.is_control() || (sign.is_whitespace() && !sign.is_ascii()));
        if is_broken { Err(self.wrong_value("name", "printable text on one line")) } else { Ok(name) }
    }

    pub fn one_of<T: Copy>(self, attribute: &str, choices: &[(&str, T)]) -> Converted<T> {
        let value = self.required(attribute)?;
        let found = choices.iter().find(|(word, _)| *word == value).map(|&(_, meaning)| meaning);
        found.ok_or_else(|| self.wrong_value(attribute, &quoted_list(choices.iter().map(|(word, _)| word), "or")))
    }

    pub fn truth(self) -> Converted<bool> {
        match self.tag() {
            "true" | "false" => Ok(self.tag() == "true"),
            _ => self.one_of("value", &[("true", true), ("false", false), ("1", true), ("0", false)]),
        }
    }

    /// The format has `constant` in formulas and `bool` in expressions. Files for XFTA mix them, and add two more.
    pub fn is_boolean(self) -> bool {
        matches!(self.tag(), "constant" | "bool" | "true" | "false")
    }

    /// `mission-time` is XFTA's name. With a `value` it is a setting of XFTA's scripts, and not an expression.
    pub fn is_mission_time(self) -> bool {
        self.tag() == "system-mission-time" || (self.tag() == "mission-time" && self.optional("value").is_none())
    }

    pub fn count(self, attribute: &str) -> Converted<usize> {
        self.required(attribute)?.parse().map_err(|_| self.wrong_value(attribute, "a whole number, zero or more"))
    }

    pub fn number(self) -> Converted<f64> {
        let value = self.required("value")?.parse().ok().filter(|value: &f64| value.is_normal() || *value == 0.0);
        value.ok_or_else(|| self.wrong_value("value", "a number between about 1e-307 and 1e308 in size, or 0"))
    }

    pub fn wrong_value(self, attribute: &str, wanted: &str) -> Diagnostic {
        let found: String = self.optional(attribute).unwrap_or_default().chars().take(MAX_QUOTED).collect();
        self.error(format!("the `{attribute}` of `{}` must be {wanted}, but is `{}`", self.tag(), found.escape_debug()))
    }
}
