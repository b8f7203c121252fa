// How a collection is declared: what is indexed of its records, and what they count towards.
import { hash } from 'node:crypto'
import { type Database, NSID } from '@skyweir/db'
import { isDid, parseRecordUri, type RecordValue } from '@skyweir/protocol'

/** What a record points at. The key is '' for an account, a post's rkey, or any other `collection/rkey`. */
export interface Subject {
  did: string
  key: string
}

export interface EdgeFields {
  subject: Subject
  createdAt: number
  /** The URI of the repost or starter pack through which the author found the subject. */
  viaUri?: string
}

export interface PostFields {
  createdAt: number
  /** A reply may have no `parent` or `root`, as when it names them by handle. */
  isReply: boolean
  parent: Subject | undefined
  root: Subject | undefined
  quote: Subject | undefined
  media: 'image' | 'video' | undefined
  mentions: string[]
  terms: Iterable<string>
}

/**
 * What is indexed of one record, beside its content. `edge`, `post`, `named`, `gate` and `links` become rows of the
 * tables `edge`, `post`, `named_record`, `gate` and `link`. A record that breaks its lexicon has only `invalid`.
 */
export interface Projection {
  invalid?: string
  edge?: EdgeFields
  post?: PostFields
  named?: { createdAt: number; kind?: string; terms: Iterable<string> }
  gate?: { createdAt: number; rules: object }
  links?: { createdAt: number; to: { path: string; subject: Subject }[] }
}

export const ACTOR_COUNTERS = ['followers', 'follows', 'posts', 'lists', 'feeds', 'packs'] as const
export const RECORD_COUNTERS = ['likes', 'reposts', 'replies', 'quotes', 'bookmarks', 'members'] as const

export type ActorCounter = (typeof ACTOR_COUNTERS)[number]
export type RecordCounter = (typeof RECORD_COUNTERS)[number]

/** How one collection is indexed. A collection with no declaration is stored, and nothing more. */
export interface Collection {
  nsid: string
  /**
   * Set where a record is usually just a `subject` and a `createdAt`, as a like or a follow is. Such a record is stored
   * only as a row of `edge`. The value says what the subject is.
   */
  edgeTo?: 'account' | 'record'
  /**
   * Must be pure, and report a bad record as `invalid` and not by throwing. It is not called for a record that is
   * stored only as an edge.
   */
  project(value: RecordValue, key: { did: string; rkey: string }): Projection
  /** The counter that a record adds one to, for each thing that it refers to. */
  counters: {
    author?: ActorCounter
    subject?: ActorCounter | RecordCounter
    /** A counter of the author's own record that the edge's key names, such as a list item's list. */
    owner?: RecordCounter
    parent?: RecordCounter
    quote?: RecordCounter
  }
  /** Where past versions are kept, if at all: `gate` in the table of that name, and `relation` in `ended_relation`. */
  history?: 'gate' | 'relation'
}

/** For each collection that is being promoted to a built-in one: its former id, by its built-in id. */
export type FormerIds = ReadonlyMap<number, number>

/** Every collection's declaration. A declaration that comes from a registered lexicon changes when the lexicon does. */
export interface Declarations {
  /** By NSID, the collections that are declared in code. Only these can have edges and counters. */
  readonly builtIn: ReadonlyMap<string, Collection>
  /** The registry's version that `get` reflects. */
  readonly version: number
  get(nsid: string): Collection | undefined
  refresh(): Promise<unknown>
  /** Gives each built-in collection its id, and begins to promote any that is stored under another. */
  claimBuiltInIds(): Promise<FormerIds>
  /** Whether the registry is still at this version. If so, it stays there until the transaction ends. */
  isCurrent(tx: Database, version: number): Promise<boolean>
}

const MAX_ADDRESS_BYTES = 500

/** What a DID, an AT URI or a web address names. A web address has no `did`. */
export function linkSubject(target: string): Subject | undefined {
  const did = target.replace(/^at:\/\//, '')
  if (isDid(did)) return { did, key: '' }
  if (!/^https?:\/\//.test(target)) return recordSubject(target)
  const isKept = Buffer.byteLength(target) <= MAX_ADDRESS_BYTES && !target.includes('\0')
  return { did: '', key: isKept ? target : hash('sha256', target) }
}

export function recordSubject(uri: unknown): Subject | undefined {
  const parts = parseRecordUri(uri)
  if (!parts) return undefined
  return {
    did: parts.did,
    key: parts.collection === NSID.post ? parts.rkey : `${parts.collection}/${parts.rkey}`,
  }
}

export function postSubject(uri: unknown): Subject | undefined {
  const subject = recordSubject(uri)
  return subject?.key.includes('/') ? undefined : subject
}

export function subjectUri({ did, key }: Subject): string {
  return key.includes('/') ? `at://${did}/${key}` : `at://${did}/${NSID.post}/${key}`
}
