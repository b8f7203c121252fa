// From a record's write to its rows: first a `Draft`, which names accounts by DID, and then a `Row`, which has their
// ids.
import { isValidTid } from '@atproto/syntax'
import { type Columns, type Ids, storableText, type Tables } from '@skyweir/db'
import { tidToMs } from '@skyweir/protocol'
import { sql } from 'kysely'
import type { Collection, Projection } from '../collection.ts'
import type { CommitEvent, RecordWrite } from '../events.ts'
import { type PackedEdge, packEdge, viaWithoutHash } from '../packed-edge.ts'
import { hashTerms, timeTerms } from '../terms.ts'
import { arrivalOf, NO_ARRIVAL } from './arrival.ts'
import { ProjectionFailure } from './errors.ts'

export interface RecordKey {
  actor: number
  collection: number
  rkey: string
}

export type Pair = Pick<Tables['edge'], 'actor' | 'collection' | 'subject_actor' | 'subject_key'>

/** A write with what is to be indexed of it. */
export interface Draft extends Projection {
  commit: CommitEvent
  write: RecordWrite
  /** Set where the edge is the whole record. */
  packed?: PackedEdge
  /** Set where the collection keeps a history, so that the write's arrival has to be stored. */
  hasHistory?: boolean
}

/** A draft in the tables' own terms. All of this is worked out before any lock is taken. */
export interface Row extends RecordKey {
  commit: CommitEvent
  write: RecordWrite
  invalid: string | undefined
  arrival: Uint8Array
  packed: PackedEdge | undefined
  post: (Tables['post'] & { cid_rank: number; terms: string; mentions: number[] }) | undefined
  named: { sortAt: number; kind: string | undefined; terms: string } | undefined
  gate: Projection['gate']
  links: { sortAt: number; to: { path: string; actor: number; key: string }[] } | undefined
  /** Set for an edge. */
  subject_actor: number | undefined
  subject_key: string | undefined
  created_at: number | undefined
  via: Uint8Array
}

const NONE = new Uint8Array()
const MAX_REASON_LENGTH = 500

export const KEY_COLUMNS: Columns<RecordKey> = {
  actor: ['int8', (key) => key.actor],
  collection: ['int4', (key) => key.collection],
  rkey: ['text', (key) => key.rkey],
}

export const sameKey = (table: string) =>
  sql.raw(
    `(${table}.actor, ${table}.collection, ${table}.rkey) = (given.actor, given.collection, given.rkey)`,
  )

export const EDGE_COLUMNS: Columns<Row> = {
  ...KEY_COLUMNS,
  subject_actor: ['int8', (row) => row.subject_actor],
  subject_key: ['text', (row) => row.subject_key],
  created_at: ['int8', (row) => row.created_at],
  indexed_at: ['int8', (row) => row.commit.position.time],
  rev: ['rev', (row) => row.packed && row.commit.rev],
  subject_hash: ['bytea', (row) => row.packed?.subjectHash ?? NONE],
  via: ['bytea', (row) => row.via],
  cid_rank: ['int4', (row) => cidRank(row.write)],
  arrival: ['bytea', (row) => row.arrival],
}

export function draft(commit: CommitEvent, write: RecordWrite, collection: Collection | undefined): Draft {
  const { content, rkey } = write
  const hasHistory = collection?.history !== undefined
  if (!collection || !content) return { commit, write, hasHistory }
  try {
    const packed = content.cidIsHash ? packEdge(collection, content.value) : undefined
    if (packed) return { commit, write, hasHistory, edge: packed, packed }
    return { commit, write, hasHistory, ...collection.project(content.value, { did: commit.did, rkey }) }
  } catch (error) {
    throw new ProjectionFailure(commit, write, error)
  }
}

export function mentionedDids(drafts: readonly Draft[]): string[] {
  const dids: string[] = []
  for (const { edge, post, links } of drafts) {
    for (const { subject } of links?.to ?? []) if (subject.did) dids.push(subject.did)
    if (edge) dids.push(edge.subject.did)
    if (post?.parent) dids.push(post.parent.did)
    if (post?.root) dids.push(post.root.did)
    if (post?.quote) dids.push(post.quote.did)
    if (post) dids.push(...post.mentions)
  }
  return dids
}

/** A projection's `terms` may be lazy, so this step can throw for one record too. */
export function toRow(draft: Draft, actorId: Ids, collectionId: Ids): Row {
  try {
    return buildRow(draft, actorId, collectionId)
  } catch (error) {
    throw new ProjectionFailure(draft.commit, draft.write, error)
  }
}

function buildRow(
  { commit, write, hasHistory, invalid, packed, edge, post, named, gate, links }: Draft,
  actorId: Ids,
  collectionId: Ids,
): Row {
  const actor = actorId(commit.did)
  const { rkey } = write
  const sortAt = Math.min((post ?? named ?? links)?.createdAt ?? 0, commit.position.time)
  return {
    actor,
    collection: collectionId(write.collection),
    rkey,
    commit,
    write,
    invalid: invalid && storableText(invalid, MAX_REASON_LENGTH),
    arrival: hasHistory ? arrivalOf(commit) : NO_ARRIVAL,
    packed,
    gate,
    subject_actor: edge && actorId(edge.subject.did),
    subject_key: edge?.subject.key,
    created_at: edge?.createdAt,
    via: packed?.via ?? (edge?.viaUri ? viaWithoutHash(edge.viaUri) : NONE),
    named: named && { sortAt, kind: named.kind, terms: hashTerms([...named.terms, ...timeTerms(sortAt)]) },
    links: links && {
      sortAt,
      to: links.to.map(({ path, subject: { did, key } }) => ({ path, actor: did ? actorId(did) : 0, key })),
    },
    post: post && {
      actor,
      rkey,
      sort_at: sortAt,
      cid_rank: cidRank(write),
      seen_at: seenAt(commit, rkey, post.createdAt),
      parent_actor: post.parent ? actorId(post.parent.did) : null,
      parent_key: post.parent?.key ?? (post.isReply ? '' : null),
      root_actor: post.root ? actorId(post.root.did) : null,
      root_key: post.root?.key ?? null,
      quote_actor: post.quote ? actorId(post.quote.did) : null,
      quote_key: post.quote?.key ?? null,
      media: post.media ?? null,
      terms: hashTerms([...post.terms, ...timeTerms(sortAt)]),
      mentions: post.mentions.map(actorId),
    },
  }
}

/**
 * When a post was written, for `post.seen_at`. For a live post that is its event's time. The time of a fetch says
 * nothing, so a fetched post counts from its `createdAt` or the time in its TID, whichever is later. Apps often
 * backdate `createdAt`, and seldom the TID.
 */
function seenAt(
  { fetched, isPast, position }: CommitEvent,
  rkey: string,
  createdAt: number | undefined,
): number {
  if (!(fetched || isPast) || createdAt === undefined) return position.time
  const keyedAt = isValidTid(rkey) && tidToMs(rkey) <= position.time ? tidToMs(rkey) : createdAt
  return Math.min(Math.max(createdAt, keyedAt), position.time)
}

export function cidRank({ content }: RecordWrite): number {
  return rankOfCid(content?.cid ?? '')
}

/** The first six characters after the prefix that all record CIDs share, as a number that sorts as the CIDs do. */
export function rankOfCid(cid: string): number {
  let rank = 0
  for (let i = 7; i < 13; i++) {
    const code = cid.charCodeAt(i) || 0
    rank = (rank << 5) | ((code < 97 ? code - 50 : code - 91) & 31)
  }
  return rank
}

export function isEdge(row: Row): row is Row & Pair {
  return row.subject_actor !== undefined
}
