//! The public types. Whatever is public here is promised for good, so there is little of it.

mod diagnostics;
mod difference;
mod exports;
mod format;
mod import;
mod model;
mod options;
mod parsed_model;
mod results;
mod verification;

pub use diagnostics::{Diagnostics, Message};
pub use difference::Difference;
pub use format::formatted;
pub use import::{import, import_with_warnings};
pub use model::Model;
pub use options::Options;
pub use parsed_model::{ParsedModel, run_task};
pub use results::{Format, Results, Status};
pub use verification::Verification;

use crate::syntax::STACK_SIZE;
