//! Lists the parameters, the parts and the data sets of a model.

use rustc_hash::FxHashMap;

use super::Checker;
use super::scope::{Declaration, DeclarationState};
use super::values::Value;
use crate::ir::Id;
use crate::ir::inputs::{DataSet, Parameter};
use crate::syntax::tree::StatementKind;

impl<'a> Checker<'a> {
    pub(super) fn list_inputs(&mut self, declarations: &[Id<Declaration<'a>>]) {
        let mut names_of_data = FxHashMap::default();
        for &id in declarations {
            let Declaration { statement, argument: None, progress: DeclarationState::Done(Ok(value)), context, .. } =
                &self.declarations[id]
            else {
                continue;
            };
            match (&statement.kind, value) {
                (StatementKind::Component { .. }, &Value::Block(block)) => self.model.inputs.parts.push(block),
                (_, &Value::Data(set)) => {
                    _ = names_of_data.entry(set).or_insert((self.shown_key(id).to_string(), statement.span))
                }
                (StatementKind::Param { value: written, uncertain, .. }, value) => {
                    let mut parameter = Parameter {
                        name: self.shown_key(id).to_string(),
                        statement: statement.span,
                        is_uncertain: *uncertain,
                        written: written.span,
                        set: None,
                        value: if let Value::Number(id, dimension) = *value { Some((id, dimension)) } else { None },
                    };
                    parameter.set = self.setting_for(id, self.scopes[context.scope].main).map(|setting| setting.span);
                    self.model.inputs.parameters.push(parameter);
                }
                _ => {}
            }
        }
        for (place, set) in self.data.sets.iter().enumerate() {
            let (name, statement) = names_of_data.remove(&place).unzip();
            let Some(span) = statement.or(set.file.as_ref().map(|file| file.2)) else { continue };
            let (file, observations) =
                (set.file.as_ref().map(|file| file.0.clone()), set.records.iter().map(|row| row.count).sum());
            self.model.inputs.data_sets.push(DataSet { name, span, file, observations, failures: set.failures() });
        }
    }
}
