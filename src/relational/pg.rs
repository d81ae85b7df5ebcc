//! What values are to PostgreSQL: their types, and their text.

pub mod text;
pub mod types;
