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
}

export interface PostFields {
  createdAt: number
  parent: Subject | undefined
  root: Subject | undefined
  quote: Subject | undefined
  media: 'image' | 'video' | undefined
}

/** What is indexed of one record, beside its content. */
export interface Projection {
  invalid?: string
  edge?: EdgeFields
  post?: PostFields
}

export type ActorCounter = 'followers' | 'follows' | 'posts'
export type RecordCounter = 'likes' | 'reposts' | 'replies' | 'quotes'

/** How one collection is indexed. One that has no declaration is stored, and nothing more. */
export interface Collection {
  nsid: string
  /** Set where each record is an edge: what kind of thing its `subject` is. */
  edgeTo?: 'account' | 'record'
  /** Not called for an edge in the usual shape, which is valid and is its own projection. */
  project(value: RecordValue, rkey: string): Projection
  /** The counter that a record adds one to, for each thing that it refers to. */
  counters: {
    author?: ActorCounter
    subject?: ActorCounter | RecordCounter
    parent?: RecordCounter
    quote?: RecordCounter
  }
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
