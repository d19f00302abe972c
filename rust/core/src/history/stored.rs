//! Saving an extension and bringing it back, as bytes or through a journal.

use std::{
    io::{BufReader, Read, Seek},
    path::Path,
};

use super::{
    Label, Record,
    format::{self, DIMENSION},
    frames,
    header::{Header, MOST_TAG, Version, up_to},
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
        let ledger = self.ledger();
        let mut writer =
            Header::new(ledger.settings, Accuracy::Unknown, Label::default()).write()?;
        if !ledger.is_empty() {
            writer.frame(&[ledger.dimension() as u64], &[])?;
        }
        for query in ledger.held() {
            ledger.queries[query]
                .record(&ledger.arena, ledger.mixed)
                .write(&mut writer, Version::Two)?;
        }
        Ok(writer.bytes)
    }

    /// The extension that `bytes` hold. Unlike a journal they may not end in a torn record.
    fn from_bytes(bytes: &[u8], engine: Engine, interrupt: Interrupt) -> Result<Self> {
        let mut reader = bytes;
        let (header, start, checksum) = Header::read(&mut reader).map_err(as_damage)?;
        let mut extension = Self::new(header.settings, engine).map_err(as_damage)?;
        let (end, _) = load(
            &mut extension,
            reader,
            header.version,
            [start, bytes.len() as u64],
            checksum,
            interrupt,
        )?;
        if end < bytes.len() as u64 {
            return Err(Error::Journal("its last record is cut short".into()));
        }
        Ok(extension)
    }

    /// Loads the journal at `path` into this empty extension, and appends to it from now on.
    ///
    /// `accuracy` is what is declared for answers that bring none of their own. It and the tag
    /// must be what the journal was made with. On failure the file and the extension are untouched.
    fn open_journal(
        &mut self,
        path: &Path,
        accuracy: Accuracy,
        label: Label,
        interrupt: Interrupt,
    ) -> Result<()> {
        if !self.ledger().is_empty() || self.ledger().journal.is_some() {
            return Err(Error::Argument(
                "journal needs an extension that is new and has none".into(),
            ));
        }
        if label.tag.len() > MOST_TAG {
            return Err(Error::Argument(format!("tag must have at most {MOST_TAG} bytes")));
        }
        let expected = Header::new(self.ledger().settings, accuracy, label);
        let (file, fresh) = (Journal::lock(path)?, expected.write()?);
        let (size, mut reader) = (file.metadata()?.len(), BufReader::with_capacity(1 << 16, &file));
        if size < fresh.bytes.len() as u64
            && expected.is_begun(&up_to(&mut reader, size as usize)?)?
        {
            self.ledger_mut().journal = Some(Journal::start(file, path, fresh)?);
            return Ok(());
        }
        reader.rewind()?;
        let (header, start, checksum) = Header::read(&mut reader).map_err(as_damage)?;
        header.require(&expected)?;
        let mut loaded = Self::new(header.settings, self.engine().twin())?;
        let (end, checksum) =
            load(&mut loaded, reader, header.version, [start, size], checksum, interrupt)?;
        loaded.ledger_mut().journal =
            Some(Journal::resume(file, header.version, [start, end], checksum)?);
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
    version: Version,
    [header, size]: [u64; 2],
    header_checksum: u32,
    interrupt: Interrupt,
) -> Result<(u64, u32)> {
    let (start, nothing) = (header + DIMENSION as u64, Ok((header, header_checksum)));
    if size < start {
        return nothing;
    }
    let mut frame = [0; DIMENSION];
    reader.read_exact(&mut frame)?;
    let [dimension] = frames::words(&frame).map(|word| usize::try_from(word).unwrap_or(0));
    let (Ok(mut checksum), Some(record_size), 1..) =
        (frames::verify(&frame, header_checksum), format::record_size(dimension), dimension)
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
        let restored = frames::verify(&frame, checksum).and_then(|next| {
            checksum = next;
            extension.restore(
                &Record::read(&frame, version, query, &mut vectors)?,
                total,
                interrupt,
            )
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
