//! Saving an extension and bringing it back, as bytes or through a journal.

use std::{
    io::{BufReader, Read},
    path::Path,
};

use super::{
    Record,
    format::{self, DIMENSION, HEADER, Writer},
    journal::Journal,
};
use crate::{
    Accuracy, Engine, Error, Interrupt, Ledger, Result, Settings, numerics::memory::filled,
};

/// An extension whose whole state follows from its settings and its records.
pub trait Stored: Sized {
    /// An extension with no queries.
    fn new(settings: Settings, engine: Engine) -> Result<Self>;
    /// Its history.
    fn ledger(&self) -> &Ledger;
    /// Its history, to look points up in.
    fn ledger_mut(&mut self) -> &mut Ledger;
    /// What it runs on.
    fn engine(&self) -> &Engine;
    /// Takes a stored answer as given. `total` is how many are being loaded.
    #[doc(hidden)]
    fn restore(&mut self, record: &Record, total: usize, interrupt: Interrupt) -> Result<()>;

    /// The extension in the record format.
    fn to_bytes(&self) -> Result<Vec<u8>> {
        let (ledger, mut writer) = (self.ledger(), Writer::default());
        writer.header(&ledger.settings, Accuracy::Unknown)?;
        for (at, query) in ledger.queries.iter().enumerate() {
            writer.record(&query.record(&ledger.arena), at == 0)?;
        }
        Ok(writer.bytes)
    }

    /// The extension that `bytes` hold. Unlike a journal they may not end in a torn record.
    fn from_bytes(bytes: &[u8], engine: Engine, interrupt: Interrupt) -> Result<Self> {
        let (header, body) = bytes.split_at(HEADER.min(bytes.len()));
        let (settings, _, checksum) = format::read_header(header).map_err(as_damage)?;
        let mut extension = Self::new(settings, engine).map_err(as_damage)?;
        let (end, _) = load(&mut extension, body, bytes.len() as u64, checksum, interrupt)?;
        if end < bytes.len() as u64 {
            return Err(Error::Journal("its last record is cut short".into()));
        }
        Ok(extension)
    }

    /// Loads the journal at `path` into this empty extension, and appends to it from now on.
    ///
    /// `accuracy` is what is declared for answers that bring none of their own. It must be
    /// what the journal was made with. On failure the file and the extension are untouched.
    fn open_journal(
        &mut self,
        path: &Path,
        accuracy: Accuracy,
        interrupt: Interrupt,
    ) -> Result<()> {
        if !self.ledger().is_empty() || self.ledger().journal.is_some() {
            return Err(Error::Argument(
                "journal needs an extension that is new and has none".into(),
            ));
        }
        let (settings, mut expected) = (self.ledger().settings, Writer::default());
        expected.header(&settings, accuracy)?;
        let file = Journal::lock(path)?;
        let (size, mut reader) = (file.metadata()?.len(), BufReader::with_capacity(1 << 16, &file));
        let mut header = Vec::new();
        reader.by_ref().take(HEADER as u64).read_to_end(&mut header)?;
        if header.len() < HEADER && expected.bytes.starts_with(&header) {
            self.ledger_mut().journal = Some(Journal::start(file, path, expected)?);
            return Ok(());
        }
        let (stored, declared, checksum) = format::read_header(&header).map_err(as_damage)?;
        if (stored, declared) != (settings, accuracy) {
            return Err(Error::Journal(format!(
                "it was made with other settings: {stored} and accuracy={declared}, \
                 not {settings} and accuracy={accuracy}"
            )));
        }
        let mut loaded = Self::new(settings, self.engine().twin())?;
        let (end, checksum) = load(&mut loaded, reader, size, checksum, interrupt)?;
        loaded.ledger_mut().journal = Some(Journal::resume(file, end, checksum)?);
        *self = loaded;
        Ok(())
    }

    /// Waits for the journal to reach the disk, and releases it.
    fn close_journal(&mut self) -> Result<()> {
        self.ledger_mut().journal.take().map_or(Ok(()), Journal::close)
    }
}

/// What would be bad input from a caller is damage when it comes from a file.
fn as_damage(error: Error) -> Error {
    match error {
        Error::Oracle { cause, .. } | Error::Argument(cause) => Error::Journal(cause),
        other => other,
    }
}

/// Restores the records after the header of a file of `size` bytes.
/// Returns where the last whole record ends, and its checksum.
fn load(
    extension: &mut impl Stored,
    mut reader: impl Read,
    size: u64,
    header_checksum: u32,
    interrupt: Interrupt,
) -> Result<(u64, u32)> {
    let (start, nothing) = ((HEADER + DIMENSION) as u64, Ok((HEADER as u64, header_checksum)));
    if size < start {
        return nothing;
    }
    let mut frame = [0; DIMENSION];
    reader.read_exact(&mut frame)?;
    let [dimension] = format::words(&frame).map(|word| usize::try_from(word).unwrap_or(0));
    let (Ok(mut checksum), Some(record_size), 1..) =
        (format::verify(&frame, header_checksum), format::record_size(dimension), dimension)
    else {
        return Err(Error::Journal("its dimension is damaged".into()));
    };
    // Nothing is allocated on the file's word: a record must fit in the file first.
    let total = ((size - start) / record_size as u64) as usize;
    if total == 0 {
        return nothing;
    }
    let (mut frame, mut vectors) = (filled(record_size, 0)?, filled(3 * dimension, 0.0)?);
    let offset = |query: usize| start + query as u64 * record_size as u64;
    for query in 0..total {
        interrupt()?;
        reader.read_exact(&mut frame)?;
        let restored = format::verify(&frame, checksum).and_then(|next| {
            checksum = next;
            extension.restore(&Record::read(&frame, query, &mut vectors)?, total, interrupt)
        });
        restored.map_err(|error| match as_damage(error) {
            Error::Journal(cause) => Error::Journal(format!(
                "record {query} is damaged: {cause}; the first {} bytes are sound",
                offset(query)
            )),
            other => other,
        })?;
    }
    Ok((offset(total), checksum))
}
