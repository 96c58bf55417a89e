//! Whoever can write a database can also give it a trigger, or a column, that hides rows.

use rusqlite::Connection;

/// Whether `db` has exactly the tables and indexes that `schema` creates. What `ANALYZE` adds to
/// them changes no answer.
pub(crate) fn has_schema(db: &Connection, schema: &str) -> rusqlite::Result<bool> {
    let model = Connection::open_in_memory()?;
    model.execute_batch(schema)?;
    Ok(objects(db)? == objects(&model)?)
}

fn objects(db: &Connection) -> rusqlite::Result<Vec<(String, String, Option<String>)>> {
    let mut query = db.prepare(
        "SELECT type, name, sql FROM sqlite_schema WHERE coalesce(sql, '') NOT IN (
            'CREATE TABLE sqlite_stat1(tbl,idx,stat)',
            'CREATE TABLE sqlite_stat4(tbl,idx,neq,nlt,ndlt,sample)'
         ) ORDER BY type, name",
    )?;
    query.query_map([], |row| row.try_into())?.collect()
}
