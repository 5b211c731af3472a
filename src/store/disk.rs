//! The embedded store: one redb file in a directory.

use std::fs::{DirBuilder, File};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use redb::{Database, ReadableDatabase, ReadableTable, ReadableTableMetadata, TableDefinition};

use super::{Batch, Contents, Receipt, Store, StoreError};
use crate::model::Id;

const FILE: &str = "talkburst.redb";
const CACHE_BYTES: usize = 32 << 20;

/// By session and name.
const RECORDS: TableDefinition<(&str, &str), &[u8]> = TableDefinition::new("records");
/// The same, behind a running number.
const SET_ASIDE: TableDefinition<(u64, &str, &str), &[u8]> = TableDefinition::new("set_aside");
const NUMBERS: TableDefinition<&str, u32> = TableDefinition::new("numbers");
const UNUSED_SERIAL: &str = "unused_serial";

pub struct Disk {
    path: PathBuf,
    /// Absent after an error, since redb then refuses all until it is opened again.
    database: Option<Database>,
}

impl Disk {
    /// Records hold SRTP keys, so what this creates is for the owner alone.
    pub fn open(directory: &Path) -> Result<Self, StoreError> {
        let created = DirBuilder::new().recursive(true).mode(0o700).create(directory);
        created.map_err(|error| StoreError(format!("{}: {error}", directory.display())))?;
        let mut disk = Self::at(directory);
        disk.with_database(|_| Ok(()))?;
        Ok(disk)
    }

    /// The file is opened at the first call.
    pub fn at(directory: &Path) -> Self {
        Self { path: directory.join(FILE), database: None }
    }

    fn with_database<T>(
        &mut self,
        work: impl FnOnce(&Database) -> Result<T, redb::Error>,
    ) -> Result<T, StoreError> {
        let database = self.database.take().map_or_else(|| open(&self.path), Ok);
        let done = database.and_then(|database| Ok((work(&database)?, database)));
        let (result, database) = done.map_err(|error| match error {
            redb::Error::DatabaseAlreadyOpen => {
                StoreError(format!("another process has {}", self.path.display()))
            }
            error => StoreError(format!("{}: {error}", self.path.display())),
        })?;
        self.database = Some(database);
        Ok(result)
    }
}

fn open(path: &Path) -> Result<Database, redb::Error> {
    let mut options = File::options();
    options.read(true).write(true).create(true).mode(0o600).open(path)?;
    let database = Database::builder().set_cache_size(CACHE_BYTES).create(path)?;
    let transaction = database.begin_write()?;
    transaction.open_table(RECORDS)?;
    transaction.open_table(SET_ASIDE)?;
    transaction.open_table(NUMBERS)?;
    transaction.commit()?;
    Ok(database)
}

impl Store for Disk {
    fn load(&mut self) -> Result<Contents, StoreError> {
        self.with_database(|database| {
            let transaction = database.begin_read()?;
            let mut sessions: Vec<(Id, Vec<_>)> = Vec::new();
            let records = transaction.open_table(RECORDS)?;
            for row in records.iter()? {
                let (key, bytes) = row?;
                let (session, name) = key.value();
                let entry = (name.to_owned(), bytes.value().to_vec());
                match sessions.last_mut().filter(|(last, _)| &**last == session) {
                    Some((_, entries)) => entries.push(entry),
                    None => sessions.push((session.into(), vec![entry])),
                }
            }
            let numbers = transaction.open_table(NUMBERS)?;
            let unused_serial = numbers.get(UNUSED_SERIAL)?;
            let set_aside = transaction.open_table(SET_ASIDE)?.len()?;
            Ok(Contents { sessions, unused_serial: unused_serial.map(|it| it.value()), set_aside })
        })
    }

    fn session_ids(&mut self) -> Result<Vec<Id>, StoreError> {
        self.with_database(|database| {
            let mut ids: Vec<Id> = Vec::new();
            let records = database.begin_read()?.open_table(RECORDS)?;
            for row in records.iter()? {
                let (key, _) = row?;
                if ids.last().is_none_or(|last| &**last != key.value().0) {
                    ids.push(key.value().0.into());
                }
            }
            Ok(ids)
        })
    }

    fn write(&mut self, batch: &Batch) -> Result<Receipt, StoreError> {
        self.with_database(|database| {
            let transaction = database.begin_write()?;
            let mut records = transaction.open_table(RECORDS)?;
            for (session, name) in &batch.set_aside {
                let mut set_aside = transaction.open_table(SET_ASIDE)?;
                if let Some(bytes) = records.remove((&**session, &**name))? {
                    set_aside.insert((set_aside.len()?, &**session, &**name), bytes.value())?;
                }
            }
            for session in &batch.ended {
                // No id holds a control character, so this one comes next in order.
                let next = format!("{session}\0");
                records.retain_in((&**session, "")..(&*next, ""), |_, _| false)?;
            }
            for (session, name, bytes) in &batch.records {
                match bytes {
                    Some(bytes) => records.insert((&**session, &**name), &bytes[..])?,
                    None => records.remove((&**session, &**name))?,
                };
            }
            drop(records);
            transaction.open_table(NUMBERS)?.insert(UNUSED_SERIAL, batch.unused_serial)?;
            transaction.commit()?;
            Ok(Receipt::default())
        })
    }
}
