import { parseRecordUri, type RecordValue } from '@skyweir/protocol'

const POST = 'app.bsky.feed.post'

/** What a record points at. The key is '' for an account, a post's rkey, or any other `collection/rkey`. */
export interface Subject {
  did: string
  key: string
}

export interface EdgeFields {
  subject: Subject
  createdAt: number
  /** The URI of the repost or starter pack that it came by. */
  viaUri?: string
}

export interface PostFields {
  createdAt: number
  parent: Subject | undefined
  root: Subject | undefined
  quote: Subject | undefined
  media: 'image' | 'video' | undefined
  mentions: string[]
  terms: Iterable<string>
}

/** What is indexed of one record, beside its content. migrations/0001_index.sql describes the tables. */
export interface Projection {
  invalid?: string
  edge?: EdgeFields
  post?: PostFields
  entry?: { createdAt: number; kind?: string; terms: Iterable<string> }
  gate?: { createdAt: number; rules: object }
}

export const ACTOR_COUNTERS = ['followers', 'follows', 'posts', 'lists', 'feeds', 'packs'] as const
export const RECORD_COUNTERS = ['likes', 'reposts', 'replies', 'quotes', 'bookmarks', 'members'] as const

export type ActorCounter = (typeof ACTOR_COUNTERS)[number]
export type RecordCounter = (typeof RECORD_COUNTERS)[number]

/** How one collection is indexed. One that has no declaration is stored, and nothing more. */
export interface Collection {
  nsid: string
  /** Set where a record in the usual shape is an edge and nothing else: what kind of thing its `subject` is. */
  edgeTo?: 'account' | 'record'
  /** Not called for an edge in the usual shape, which is valid and is its own projection. */
  project(value: RecordValue, key: { did: string; rkey: string }): Projection
  /** The counter that a record adds one to, for each thing that it refers to. */
  counters: {
    author?: ActorCounter
    subject?: ActorCounter | RecordCounter
    /** The author's own record that an edge's key names. */
    owner?: RecordCounter
    parent?: RecordCounter
    quote?: RecordCounter
  }
  /** The table that remembers its past versions, if any does. */
  history?: 'gate' | 'former'
}

export function recordSubject(uri: unknown): Subject | undefined {
  const parts = parseRecordUri(uri)
  if (!parts) return undefined
  return { did: parts.did, key: parts.collection === POST ? parts.rkey : `${parts.collection}/${parts.rkey}` }
}

export function postSubject(uri: unknown): Subject | undefined {
  const subject = recordSubject(uri)
  return subject?.key.includes('/') ? undefined : subject
}

export function subjectUri({ did, key }: Subject): string {
  return key.includes('/') ? `at://${did}/${key}` : `at://${did}/${POST}/${key}`
}
