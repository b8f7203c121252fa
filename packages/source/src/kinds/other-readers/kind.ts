// Entries that another program appends to the stream itself. Skyweir has no reader for them, and they have no epoch.
import type { SourceKind } from '../../kind.ts'
import { decodeFields } from './decoder.ts'

export const otherReaders: SourceKind = {
  name: 'entries',
  title: 'another reader',
  format: { name: 'fields', isSigned: false, decode: decodeFields },
  bringsRepos: false,
  canResend: false,
}

/** The one source that stands for all of those programs in `/status`. */
export const OTHER_READERS_SOURCE = { url: 'redis:entries', kind: otherReaders.name }
