//! What a file says, in the order and shape in which it says it.

use std::sync::Arc;

use crate::source::{FileId, Span};

#[derive(Debug)]
pub struct File {
    pub id: FileId,
    pub statements: Vec<Statement>,
    /// Each `//` comment, in order. Their spans place them among the statements.
    pub comments: Vec<Span>,
}

/// A name in NFC, without its backticks.
#[derive(Clone, Debug)]
pub struct Name {
    pub text: Arc<str>,
    pub span: Span,
}

/// A name with its indices, as in `failed[i]`.
#[derive(Debug)]
pub struct Declared {
    pub name: Name,
    pub indices: Vec<Expr>,
    pub span: Span,
}

#[derive(Debug)]
pub struct Statement {
    pub kind: StatementKind,
    /// For a statement with a block, the part before the brace.
    pub span: Span,
}

#[derive(Debug)]
pub enum StatementKind {
    Import {
        path: String,
        path_span: Span,
        /// The name after `as`.
        alias: Option<Declared>,
    },
    TimeUnit(Name),
    Param {
        name: Declared,
        value: Expr,
        uncertain: bool,
    },
    Let {
        name: Declared,
        value: Expr,
    },
    /// `let name(parameters) = value`
    Function {
        name: Declared,
        parameters: Vec<Parameter>,
        value: Expr,
    },
    Template {
        name: Declared,
        parameters: Vec<Parameter>,
        body: Vec<Statement>,
    },
    /// `instance a, b = template(arguments)`
    Instance {
        names: Vec<Declared>,
        call: Expr,
    },
    Report(Box<Report>),
    Expect(Box<Expect>),
    For {
        variable: Name,
        values: Expr,
        body: Vec<Statement>,
    },
    Process {
        name: Declared,
        body: Vec<Statement>,
    },
    Network {
        name: Declared,
        body: Vec<Statement>,
    },
    Component {
        names: Vec<Declared>,
        settings: Vec<Statement>,
    },
    System {
        name: Declared,
        structure: Expr,
        settings: Vec<Statement>,
    },
    Gate {
        name: Declared,
        structure: Expr,
        settings: Vec<Statement>,
    },
    EventTree {
        name: Declared,
        columns: Vec<Item>,
        rows: Vec<Statement>,
    },
    CommonCause {
        name: Declared,
        settings: Vec<Statement>,
    },
    Stock {
        name: Declared,
        settings: Vec<Statement>,
    },
    Data {
        name: Declared,
        source: Option<Expr>,
        rows: Vec<Statement>,
    },
    Fit {
        name: Declared,
        settings: Vec<Statement>,
    },

    States(Vec<Item>),
    Start(Expr),
    Down(Vec<Item>),
    Variable {
        name: Declared,
        range: Expr,
        initial: Option<Expr>,
    },
    Transition(Box<Transition>),
    Rule(Box<Rule>),

    Node {
        name: Declared,
        definition: Box<NodeDefinition>,
    },
    Row {
        keys: Vec<Expr>,
        value: Expr,
    },
    Setting {
        name: Name,
        sign: SettingSign,
        values: Vec<Item>,
    },

    /// A statement with a syntax error. Any of its words may be something it meant to declare.
    Broken {
        words: Vec<Arc<str>>,
    },
}

#[derive(Debug)]
pub struct Parameter {
    pub name: Name,
    pub default: Option<Expr>,
}

#[derive(Debug)]
pub struct Report {
    pub name: Option<Declared>,
    pub value: Expr,
    /// The word after `in`.
    pub unit: Option<Name>,
    pub clauses: Clauses,
}

#[derive(Debug)]
pub struct Expect {
    pub condition: Expr,
    pub within: Option<Expr>,
    pub clauses: Clauses,
}

#[derive(Debug, Default)]
pub struct Clauses {
    pub over: Vec<Sweep>,
    pub given: Vec<Evidence>,
    pub using: Option<Expr>,
}

#[derive(Debug)]
pub struct Sweep {
    /// The namespaces before the name, as in `lib.rate`.
    pub path: Vec<Name>,
    pub name: Declared,
    pub values: Expr,
}

/// `condition`, or `node ~ likelihoods`.
#[derive(Debug)]
pub struct Evidence {
    pub subject: Expr,
    pub likelihoods: Option<Expr>,
    pub generators: Vec<Generator>,
}

/// `a, b -> c rate r`. The target is a state or a map of them.
#[derive(Debug)]
pub struct Transition {
    pub sources: Vec<Item>,
    pub target: Expr,
    pub timing: Timing,
}

/// `when guard -> updates rate r`.
#[derive(Debug)]
pub struct Rule {
    pub guard: Expr,
    pub effect: Effect,
    pub timing: Timing,
}

#[derive(Debug)]
pub enum Effect {
    Certain(Vec<Update>),
    Branching { outcomes: Vec<Outcome>, span: Span },
}

#[derive(Debug)]
pub struct Outcome {
    pub updates: Vec<Update>,
    pub probability: Expr,
    pub generators: Vec<Generator>,
}

#[derive(Debug)]
pub struct Update {
    pub variable: Declared,
    /// The `+` of `+=` or the `-` of `-=`.
    pub operator: Option<Infix>,
    pub value: Expr,
    pub generators: Vec<Generator>,
}

#[derive(Debug, Default)]
pub struct Timing {
    pub chance: Option<Expr>,
    pub trigger: Option<(Trigger, Expr)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trigger {
    Rate,
    After,
    At,
}

#[derive(Debug)]
pub enum NodeDefinition {
    /// `node x = expression`
    Function(Expr),
    /// `node x: outcomes = probabilities`
    Prior { outcomes: Expr, probabilities: Expr },
    /// `node x: outcomes given parents { rows }`
    Table { outcomes: Expr, parents: Vec<Item>, rows: Vec<Statement> },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SettingSign {
    Colon,
    Tilde,
    Equals,
}

#[derive(Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Debug)]
pub enum ExprKind {
    Number(Box<Number>),
    Boolean(bool),
    Text(String),
    Rest,
    Name(Name),
    Group(Box<Expr>),
    List(Vec<Item>),
    Map(Vec<Item>),
    Path(Vec<Expr>),
    Call {
        function: Name,
        arguments: Vec<Item>,
    },
    /// `base.function(arguments)`
    MemberCall {
        base: Box<Expr>,
        function: Name,
        arguments: Vec<Item>,
    },
    Index {
        base: Box<Expr>,
        indices: Vec<Expr>,
    },
    Field {
        base: Box<Expr>,
        name: Name,
    },
    Negate(Box<Expr>),
    Not(Box<Expr>),
    /// Operators of one precedence, applied from the left. Flat, so that a long sum is not a deep tree.
    Chain {
        first: Box<Expr>,
        rest: Vec<(Infix, Expr)>,
    },
    Range {
        from: Box<Expr>,
        to: Box<Expr>,
        step: Option<Box<Expr>>,
    },
    /// The conditions and values of an `if … else if …` ladder.
    If {
        branches: Vec<(Expr, Expr)>,
        otherwise: Box<Expr>,
    },
}

#[derive(Debug)]
pub struct Number {
    /// As written, so that the checker can read it to more than double precision.
    pub digits: compact_str::CompactString,
    pub percent: bool,
    pub unit: Option<Unit>,
}

/// The `h` of `5 h`, or the `/h^2` of `5 /h^2`.
#[derive(Debug)]
pub struct Unit {
    pub word: Name,
    pub per: bool,
    pub power: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Infix {
    Or,
    And,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Range,
    Step,
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
}

/// One entry of a list, a map or a call. With generators it stands for many.
#[derive(Debug)]
pub struct Item {
    pub key: Option<Expr>,
    pub value: Expr,
    pub generators: Vec<Generator>,
}

/// `for variable in values`, perhaps followed by `if filter`.
#[derive(Debug)]
pub struct Generator {
    pub variable: Name,
    pub values: Expr,
    pub filter: Option<Expr>,
}

impl Expr {
    /// The name, if that is all there is to the expression.
    pub fn as_name(&self) -> Option<&Name> {
        match &self.kind {
            ExprKind::Name(name) => Some(name),
            _ => None,
        }
    }

    /// The expression inside any parentheses around it.
    pub fn ungrouped(&self) -> &Expr {
        let mut inner = self;
        while let ExprKind::Group(next) = &inner.kind {
            inner = next;
        }
        inner
    }

    /// Splits `a[i][j]` into `a` and its indices.
    pub fn without_indices(&self) -> (&Expr, &[Expr]) {
        match &self.kind {
            ExprKind::Index { base, indices } => (base, indices),
            _ => (self, &[]),
        }
    }
}

impl Item {
    pub fn span(&self) -> Span {
        self.key.as_ref().map_or(self.value.span, |key| key.span.to(self.value.span))
    }
}
