// All that the rest of Skyweir knows about a kind of source. Each folder of kinds/ describes one.
import type { Refusal } from '@skyweir/protocol'
import type { Settings } from '@skyweir/runtime'
import type { CommitEvent } from '@skyweir/store'
import type { DecodedEntry } from './decoding/decoded-entry.ts'
import type { Upstream, UpstreamOptions } from './reading/upstream.ts'

/** The settings that can hold an address, or several. */
export type AddressSetting = {
  [Name in keyof Settings]: Settings[Name] extends string | string[] | undefined ? Name : never
}[keyof Settings]

export interface SourceKind {
  /** Stored in `source.kind`, and shown in `/status`. */
  name: string
  /** What a message calls it in the middle of a sentence: "a relay", "Tap". */
  title: string
  format: Format
  /** Whether it brings the events of repos as they happen. Losing some of those starts a sweep. */
  bringsRepos: boolean
  /** Whether it can send events again from an earlier cursor, as is needed after Postgres is restored. */
  canResend: boolean

  /** The setting that holds its addresses. */
  setting?: AddressSetting
  /** The one spelling of an address under which its cursor is kept. It is tried on the addresses of other kinds too. */
  canonicalUrl?(address: string): string
  /**
   * Makes the reader of one of the setting's addresses, and throws an `OperatorError` for a bad setting. It loads its
   * module with `import()`, so that only a process that follows such a source pays for that.
   */
  openUpstream?(options: UpstreamOptions, settings: Settings): Promise<Upstream>
  /** Where a new source begins, in place of `START_CURSOR`. */
  firstCursor?: number
  /** Throws an `OperatorError` if the operator may not set this cursor. Null is live. */
  assertCursor?(url: string, cursor: number | null): void

  /** Set if long silences are normal, so that none is warned of. */
  mayBeSilent?: boolean
  /** Set if only a command reads it, so that being disconnected is no fault. */
  isTemporary?: boolean
}

/** How a kind's messages are read. Two kinds may share one. */
export interface Format {
  /** The field of a stream entry that holds the message, and `unapplied_event.format`. It is stored, so never rename it. */
  name: string
  /** Whether its commits or labels carry signatures. A source whose format has none is marked as unverified. */
  isSigned: boolean
  /**
   * Fills in `decoded` from `decoded.entry.payload`, or throws a `Refusal`. What it filled in before that still counts,
   * so that a dead letter can name its account. For a type of message that is to be skipped, it fills in nothing.
   */
  decode(decoded: DecodedEntry, verify: boolean): void
  /** For a message that was refused: the event that marks a gap in its repo, if it still holds a signed commit. */
  salvage?(decoded: DecodedEntry, refusal: Refusal): CommitEvent | undefined
  /** Set if a `#sync` is followed by a create for each record of the repo. Its reader must then call `saveResyncs`. */
  resendsAfterSync?: boolean
}
