//! What a run found, as plain data. Every report is one or more [`Table`]s, and every output format reads only those.

pub(crate) mod chart;
mod records;
mod report;
mod row;
mod table;

pub use records::{Entry, Records};
pub(crate) use report::{Axis, Margin, method_names};
pub use report::{Expectation, Report, Verdict};
pub use row::Row;
pub(crate) use row::{Cell, Figure, Sampling};
pub(crate) use table::{Layout, Plot, Table, TableSet};
