//! The targets of `INTO`, and continuous queries.

use super::cursor::Cursor;
use super::values::Values;
use super::{IotdbParser, Result};
use crate::lexer::{Kind, names, strings};
use crate::{
    Continuous, ContinuousQuery, Coverage, MAX_PATH_DEPTH, NamePart, ParseError, SelectInto,
    Target, TargetNode,
};

const QUERY_NAME: &str = "the name of a continuous query";

impl IotdbParser<'_> {
    /// Whole paths, of which `ALIGNED` covers all that follow, or `[ALIGNED] device(name, ..)`.
    pub(super) fn targets(&mut self) -> Result<Vec<Target>> {
        let mut all_aligned = false;
        let lists = self.list(|parser| {
            let (first, second) = (parser.peek(), parser.peek_nth(1));
            let is_name = matches!(second.kind, Kind::Comma | Kind::LeftParen)
                || (first.end == second.start && second.kind != Kind::Cast)
                || parser.at_from(1);
            let aligned = !is_name && parser.eat_word("ALIGNED");
            let (first, (rooted, nodes)) = (parser.peek(), parser.target_path()?);
            if parser.peek().kind != Kind::LeftParen {
                if nodes.is_empty() {
                    return Err(parser.error_at(first, "expected the path of a series"));
                }
                all_aligned |= aligned;
                let rooted = rooted && !(first.kind == Kind::Cast && nodes.len() == 1);
                return Ok(vec![Target { aligned: all_aligned, rooted, nodes }]);
            }
            if !rooted {
                return Err(parser.error_at(first, "expected a device that starts with root or ::"));
            }
            let measurement = |parser: &mut Self| {
                let (first, (rooted, own)) = (parser.peek(), parser.target_path()?);
                if own.len() != 1 || (rooted && first.kind != Kind::Cast) {
                    return Err(parser.error_at(first, "expected a measurement name"));
                }
                Ok(Target { aligned, rooted: true, nodes: [&nodes[..], &own].concat() })
            };
            parser.parenthesized(|parser| parser.list(measurement))
        })?;
        Ok(lists.concat())
    }

    /// The lexer cuts `root.${1}_a.::` into many lexemes, so this reads the text of all that touch.
    /// Returns whether the path starts at `root`, as one does that starts with `::`.
    fn target_path(&mut self) -> Result<(bool, Vec<TargetNode>)> {
        let start = self.peek().start;
        let mut end = start;
        while let next = self.peek()
            && next.start == end
            && !self.at_from(0)
            && (next.is_path_like()
                || matches!(next.kind, Kind::Dot | Kind::Cast | Kind::Other | Kind::Minus))
        {
            end = self.advance().end;
        }
        let text = &self.sql[start..end];
        if text.is_empty() {
            return Err(self.expected("the path of a series"));
        }
        let mut nodes = Vec::new();
        let mut at = if names::is_rooted(text) { "root.".len() } else { 0 };
        let rooted = at > 0 || text.starts_with("::");
        while at <= text.len() {
            if nodes.len() == MAX_PATH_DEPTH {
                return Err(names::too_deep(start + at));
            }
            let (node, length) = target_node(&text[at..], start + at)?;
            nodes.push(node);
            at += length;
            if !matches!(text.as_bytes().get(at), None | Some(b'.')) {
                let detail = "expected a name, ${level} or ::, with dots between";
                return Err(ParseError::near(text, detail, start + at));
            }
            at += 1;
        }
        Ok((rooted, nodes))
    }

    /// `CONTINUOUS QUERY` or `CQ`, if that is next.
    pub(super) fn eat_continuous_query(&mut self) -> Result<bool> {
        Ok(self.eat_word("CQ") || self.eat_keywords("CONTINUOUS QUERY")?)
    }

    pub(super) fn drop_continuous(&mut self) -> Result<Continuous> {
        Ok(Continuous::Drop { name: self.name(QUERY_NAME)? })
    }

    pub(super) fn create_continuous(&mut self) -> Result<Continuous> {
        let name = self.name(QUERY_NAME)?;
        let (mut every, mut coverage, mut boundary) = (None, None, None);
        if self.eat_keywords("RESAMPLE")? {
            loop {
                if every.is_none() && self.eat_keywords("EVERY")? {
                    every = Some(self.duration()?);
                } else if coverage.is_none() && self.eat_keywords("FOR")? {
                    coverage = Some(Coverage::For(self.duration()?));
                } else if coverage.is_none() && self.eat_keywords("RANGE")? {
                    let from = self.duration()?;
                    let to = self.eat(Kind::Comma).then(|| self.duration()).transpose()?;
                    coverage = Some(Coverage::Range(from, to));
                } else if boundary.is_none() && self.eat_keywords("BOUNDARY")? {
                    boundary = Some(self.time()?);
                } else {
                    break;
                }
            }
        }
        if self.eat_keywords("TIMEOUT POLICY")? {
            if self.at(0, "DISCARD") {
                return Err(self.unsupported("DISCARD is not supported: a late run is made up for"));
            }
            self.expect_keywords("BLOCKED")?;
        }
        self.expect_keywords("BEGIN SELECT")?;
        let (last, items) = self.select_list()?;
        self.expect_keywords("INTO")?;
        let query =
            SelectInto { targets: self.targets()?, select: self.select_clauses(last, items)? };
        if self.parameters > 0 {
            return Err(self.unsupported("a continuous query cannot have parameters"));
        }
        self.expect_keywords("END")?;
        Ok(Continuous::Create(Box::new(ContinuousQuery { name, every, coverage, boundary, query })))
    }
}

/// The node that `text` starts with, and its length.
fn target_node(text: &str, offset: usize) -> Result<(TargetNode, usize)> {
    if text.starts_with("::") {
        return Ok((TargetNode::Same, 2));
    }
    if text.starts_with('`')
        && let Some(end) = strings::quoted_end(text.as_bytes(), 0, false)
    {
        let name = names::checked(strings::unquote(&text[..end]), offset)?;
        return Ok((TargetNode::Name(vec![NamePart::Text(name)]), end));
    }
    let (mut parts, mut rest) = (Vec::new(), text);
    loop {
        let after = rest.trim_start_matches(|c| c == '-' || names::is_name_char(c));
        let level = || rest.strip_prefix("${")?.split_once('}');
        if after.len() < rest.len() {
            let name = rest[..rest.len() - after.len()].to_owned();
            parts.push(NamePart::Text(names::checked(name, offset)?));
            rest = after;
        } else if let Some((Ok(level), after)) = level().map(|(it, after)| (it.parse(), after)) {
            parts.push(NamePart::Level(level));
            rest = after;
        } else if parts.is_empty() {
            return Err(ParseError::near(text, "expected a name, ${level} or ::", offset));
        } else {
            return Ok((TargetNode::Name(parts), text.len() - rest.len()));
        }
    }
}
