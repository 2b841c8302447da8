//! What may be typed at a place.

use lsp_types::{CompletionItem, CompletionItemKind as Icon, TextEdit};

use super::analysis::Analysis;
use super::cursor::Cursor;
use super::glossary::{self, Entry};
use super::hover::description;
use super::names::SymbolClass;
use crate::source::Span;
use crate::syntax::tree::StatementKind;
use crate::syntax::{Block, CONNECTIVES, RESERVED, Token, TokenKind, tokens, written_name};

/// The statements that a template cannot hold.
const ONLY_IN_FILE: [&str; 5] = ["import", "param", "report", "expect", "time"];

struct Item {
    label: String,
    icon: Icon,
    detail: String,
    /// What is typed after the label.
    ending: &'static str,
}

fn item(label: &str, icon: Icon, detail: &str) -> Item {
    Item {
        label: label.to_owned(),
        icon,
        detail: detail.to_owned(),
        ending: if icon == Icon::PROPERTY { ": " } else { "" },
    }
}

pub fn complete(analysis: &Analysis, offset: usize) -> Vec<CompletionItem> {
    let mut before = tokens(&analysis.text()[..offset]);
    let is_open_text =
        |token: &Token<'_>| token.kind == TokenKind::Text && (token.text.len() == 1 || !token.text.ends_with('"'));
    if before.last().is_some_and(|last| last.kind == TokenKind::Comment || is_open_text(last)) {
        return Vec::new();
    }
    let start = before
        .pop_if(|last| last.kind == TokenKind::Word && last.range().end == offset)
        .map_or(offset, |word| word.start);
    before.retain(|token| token.kind != TokenKind::Comment);
    let (range, mut seen) = (analysis.range(Span::new(analysis.root, start..offset)), rustc_hash::FxHashSet::default());
    let mut items = Cursor::new(analysis, &before, offset).items();
    items.retain(|item| seen.insert((item.label.clone(), item.ending)));
    let shown = |(rank, Item { label, icon, detail, ending }): (usize, Item)| CompletionItem {
        text_edit: Some(TextEdit::new(range, format!("{label}{ending}")).into()),
        label,
        kind: Some(icon),
        detail: Some(detail),
        sort_text: Some(format!("{rank:07}")),
        ..Default::default()
    };
    items.into_iter().enumerate().map(shown).collect()
}

impl Cursor<'_> {
    fn items(&self) -> Vec<Item> {
        let innermost = self.open.last().map(|&place| (self.before[place].text, place));
        let block = self.blocks().next().map_or("", |head| head[0].text);
        let entries = |group: &str, icon: Icon| {
            glossary::group(group).map(|entry| item(entry.word, icon, entry.meaning)).collect::<Vec<_>>()
        };
        match (self.back(1), innermost) {
            (".", _) => self.fields(),
            (":", Some(("(", _))) if self.back(2) == "from" => {
                self.symbols(|symbol| symbol.kind == SymbolClass::Member)
            }
            ("using", _) => entries("method", Icon::FUNCTION),
            ("(" | "," | "\n", Some(("(", place))) => {
                let function = self.before[..place].last().map_or("", |token| token.text);
                let named: Vec<&str> = match self.symbol_before(place, true) {
                    Some(callee) => self.analysis.names.arguments_of(callee).map(|own| &*own.name.text).collect(),
                    None => {
                        glossary::entries().filter(|entry| entry.word == function).flat_map(Entry::parameters).collect()
                    }
                };
                named
                    .into_iter()
                    .map(|name| item(&written_name(name), Icon::PROPERTY, function))
                    .chain(self.values())
                    .collect()
            }
            ("\n" | ";" | "{", None | Some(("{", _))) => match block {
                "" => keywords(Block::File.keywords()).collect(),
                "template" => {
                    keywords(Block::File.keywords()).filter(|word| !ONLY_IN_FILE.contains(&&*word.label)).collect()
                }
                "process" => keywords(Block::Process.keywords()).chain(self.names()).collect(),
                "network" => keywords(Block::Network.keywords()).collect(),
                _ => Some(entries(block, Icon::PROPERTY))
                    .filter(|settings| !settings.is_empty())
                    .unwrap_or_else(|| self.values().collect()),
            },
            (":", _) if let Some(words) = glossary::choices(block, self.back(2)) => {
                words.map(|word| item(word, Icon::KEYWORD, "")).collect()
            }
            _ if self.before.last().is_some_and(|last| last.kind == TokenKind::Number) => self
                .analysis
                .parsed
                .units
                .words()
                .into_iter()
                .map(|unit| item(unit, Icon::UNIT, ""))
                .chain(keywords(&CONNECTIVES))
                .collect(),
            _ => self.values().collect(),
        }
    }

    fn values(&self) -> impl Iterator<Item = Item> {
        let functions = glossary::group("function").map(|entry| item(entry.word, Icon::FUNCTION, &entry.form));
        self.names().into_iter().chain(functions).chain(keywords(&RESERVED)).chain(keywords(&CONNECTIVES))
    }

    fn symbols(&self, is_wanted: impl Fn(&super::names::Symbol) -> bool) -> Vec<Item> {
        let wanted = self.analysis.names.symbols.iter().filter(|symbol| {
            symbol.kind != SymbolClass::Report && symbol.kind != SymbolClass::Local && is_wanted(symbol)
        });
        let icon = |kind: SymbolClass| match kind {
            SymbolClass::Member => Icon::ENUM_MEMBER,
            SymbolClass::Function | SymbolClass::Template => Icon::FUNCTION,
            _ => Icon::VARIABLE,
        };
        wanted
            .map(|symbol| {
                item(
                    &written_name(&symbol.name.text),
                    icon(symbol.kind),
                    &description(self.analysis, symbol).unwrap_or_default().replace('`', ""),
                )
            })
            .collect()
    }

    fn names(&self) -> Vec<Item> {
        let owner = self.blocks().find(|head| ["process", "network"].contains(&head[0].text));
        let (owners, is_in_process) = (self.owners(), owner.is_some_and(|head| head[0].text == "process"));
        let heads = self.open.iter().map(|&place| self.head(place)).chain([self.head(self.before.len())]);
        let line = tokens(self.analysis.text()[self.offset..].lines().next().unwrap_or_default());
        let bound = heads
            .chain([&line[..]])
            .flat_map(|head| head.windows(2))
            .filter(|pair| ["for", "over"].contains(&pair[0].text));
        let mut items: Vec<Item> = bound.map(|pair| item(pair[1].text, Icon::VARIABLE, "")).collect();
        items.extend(owners.iter().rev().flat_map(|&owner| self.symbols(|own| own.owner == Some(owner))));
        items.extend(self.symbols(|own| own.owner.is_none()));
        items.extend(
            glossary::group("clock")
                .filter(|_| is_in_process)
                .map(|entry| item(entry.word, Icon::VARIABLE, entry.meaning)),
        );
        items.extend(
            self.analysis
                .names
                .outcomes()
                .filter(|_| ["==", "!="].contains(&self.back(1)))
                .map(|outcome| item(&written_name(outcome), Icon::ENUM_MEMBER, "")),
        );
        // A block that is not closed yet may have no tree, but its words are still of use.
        let broken = self
            .analysis
            .parsed
            .root
            .statements
            .iter()
            .filter(|statement| owners.is_empty() && owner.is_some() && statement.span.range().start < self.offset);
        let words = broken
            .flat_map(|statement| if let StatementKind::Broken { words } = &statement.kind { &words[..] } else { &[] });
        items.extend(words.map(|word| item(&written_name(word), Icon::VARIABLE, "")));
        items
    }

    fn fields(&self) -> Vec<Item> {
        let (names, base) = (&self.analysis.names, self.symbol_before(self.before.len() - 1, false));
        match base.map(|base| (base, names.symbols[base].kind)) {
            Some((_, SymbolClass::Fit)) => {
                glossary::group("field").map(|entry| item(entry.word, Icon::ENUM_MEMBER, entry.meaning)).collect()
            }
            // A loop name, an argument or a `let` may be a row of a table.
            None | Some((_, SymbolClass::Argument | SymbolClass::Value)) => {
                self.analysis.index.columns.iter().map(|(name, place)| item(name, Icon::FIELD, place)).collect()
            }
            Some((base, _)) => {
                let owners = names.visible_in(names.owner_of_members(base));
                self.symbols(|symbol| owners.contains(&symbol.owner))
            }
        }
    }
}

fn keywords(words: &'static [&'static str]) -> impl Iterator<Item = Item> {
    words.iter().map(|word| item(word, Icon::KEYWORD, ""))
}
