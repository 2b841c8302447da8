//! Stocks of spare parts.

use rustc_hash::FxHashMap;

use super::causes::ListOwner;
use crate::check::scope::Context;
use crate::check::values::Value;
use crate::check::{Checked, Checker, all};
use crate::ir::settings::STOCK_SETTINGS;
use crate::ir::structure::Stock;
use crate::source::wording::count;
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::Statement;

/// The simulator keeps a clock for each item that can be on order.
const MAX_COUNT: i64 = 100_000;

#[derive(Default)]
pub struct Stocks {
    declared: Vec<DeclaredStock>,
    /// For each member, the place of its stock.
    of_parts: FxHashMap<usize, usize>,
}

pub struct DeclaredStock {
    pub span: Span,
    pub members: Vec<usize>,
    pub stock: Stock,
}

impl Stocks {
    pub fn of(&self, block: usize) -> Option<&DeclaredStock> {
        self.of_parts.get(&block).map(|&place| &self.declared[place])
    }
}

impl<'a> Checker<'a> {
    pub fn stock(&mut self, span: Span, lines: &'a [Statement], context: &Context<'a>) -> Checked<Value> {
        let (settings, well_formed) = self.settings(lines, "a stock", STOCK_SETTINGS);
        let members = self.listed_parts(span, ListOwner::STOCK, lines, context);
        let items = self.setting(&settings, "count", |checker, written| {
            match checker.whole_number(written, "the number of spares", context)? {
                items @ 0..=MAX_COUNT => Ok(items as usize),
                _ => {
                    let message = format!("the number of spares must be from 0 to {}", count(MAX_COUNT as usize));
                    checker.fail(Diagnostic::error(written.span, message))
                }
            }
        });
        let lead_time = self.setting(&settings, "lead_time", |checker, written| checker.duration(written, context));
        let (members, items, lead_time, ()) = (members?, items?, lead_time?, well_formed?);
        let Some((count, lead_time)) = items.zip(lead_time) else {
            return self.fail(Diagnostic::error(span, "a stock needs a `count` and a `lead_time`"));
        };
        all(members.iter().map(|&member| {
            let block = &self.systems.declared.blocks[member];
            if let Some(earlier) = self.systems.stocks.of(member) {
                let error = Diagnostic::error(span, format!("`{}` is in two stocks", block.name));
                return self.fail(error.label("in this one").also(earlier.span, "and in this one"));
            } else if block.component().is_some_and(|part| part.repair.is_none()) {
                let error =
                    Diagnostic::error(span, format!("`{}` is never repaired, so it takes no spares", block.name));
                let help = "if the spare is fitted at once, give the part `repair: 0`";
                return self.fail(error.also(block.span, "this has no `repair`").help(help));
            }
            Ok(())
        }))?;
        let stocks = &mut self.systems.stocks;
        let shelf = stocks.declared.len();
        stocks.of_parts.extend(members.iter().map(|&member| (member, shelf)));
        stocks.declared.push(DeclaredStock { span, members, stock: Stock { shelf, count, lead_time } });
        Ok(Value::Stock)
    }
}
