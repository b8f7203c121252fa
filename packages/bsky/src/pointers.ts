// Which accounts a record points at, so that a personal AppView can keep what concerns its viewers.
import { isDid, isMap, parseRecordUri } from '@skyweir/protocol'
import { NSID } from './records.ts'

const REPLY = ['reply.parent.uri', 'reply.root.uri']

/** The fields that hold a DID, or the URI of a record. `*` is every element of an array. */
const FIELDS = new Map<string, string[]>([
  [NSID.post, [...REPLY, 'embed.record.uri', 'embed.record.record.uri', 'facets.*.features.*.did']],
  [NSID.like, ['subject.uri', 'via.uri']],
  [NSID.repost, ['subject.uri', 'via.uri']],
  [NSID.follow, ['subject']],
  [NSID.block, ['subject']],
  [NSID.verification, ['subject']],
  [NSID.profile, ['joinedViaStarterPack.uri']],
])

export interface Pointers {
  /** The DIDs that the record points at, directly or as the author in an AT URI. */
  named: string[]
  /** For a reply, the authors of its parent and root. They are in `named` too. */
  answered: string[]
}

export function mayPoint(collection: string): boolean {
  return FIELDS.has(collection)
}

/** The record may be anything: it has been neither verified nor validated. */
export function pointersOf(collection: string, record: unknown): Pointers {
  return {
    named: didsAt(record, FIELDS.get(collection) ?? []),
    answered: collection === NSID.post ? didsAt(record, REPLY) : [],
  }
}

function didsAt(record: unknown, fields: string[]): string[] {
  return fields
    .flatMap((field) => field.split('.').reduce((values, key) => childrenOf(values, key), [record]))
    .flatMap((value) => (isDid(value) ? value : (parseRecordUri(value)?.did ?? [])))
}

function childrenOf(values: unknown[], key: string): unknown[] {
  if (key === '*') return values.filter(Array.isArray).flat()
  return values.filter(isMap).map((value) => value[key])
}
