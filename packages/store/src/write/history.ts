// Keeps the past that gates are judged by: every version of a gate in `gate`, and in `ended_relation` each follow, list
// item, verification and reply that is gone. The result is the same whichever version of a record is applied first.

import { COLLECTION, type Database, type Statement, unnest } from '@skyweir/db'
import { tidToInteger, tidToMs } from '@skyweir/protocol'
import { sql } from 'kysely'
import { isLive, UNKNOWN_ARRIVAL } from './arrival.ts'
import type { Declared } from './declared.ts'
import { KEY_COLUMNS, type RecordKey, type Row, sameKey } from './row.ts'

const INTO_ENDED = sql`insert into ended_relation (actor, collection, rkey, rev, subject_actor, subject_key, since, until, began, ended)`

/** Copies the relations that are stored under these keys to `ended_relation`, before they are replaced. */
export async function retire<Key extends RecordKey>(
  tx: Database,
  declared: Declared,
  keys: Key[],
  endOf: (key: Key) => { until: number; arrival: Uint8Array },
): Promise<void> {
  const kept = keys.filter((key) => declared(key.collection).history === 'relation')
  if (kept.length === 0) return
  await sql`${INTO_ENDED}
    select given.actor, given.collection, given.rkey, coalesce(edge.rev, record.rev),
      coalesce(edge.subject_actor, parent_actor, mention.subject_actor), coalesce(subject_key, parent_key, ''),
      coalesce(post.sort_at, least(edge.created_at, edge.indexed_at)), until,
      coalesce(post.arrival, edge.arrival), ended
    from ${unnest<Key>(kept, {
      ...KEY_COLUMNS,
      until: ['int8', (key) => endOf(key).until],
      ended: ['bytea', (key) => endOf(key).arrival],
    })}
    left join edge on ${sameKey('edge')}
    left join record on ${sameKey('record')}
    left join post on given.collection = ${COLLECTION.post} and (post.actor, post.rkey) = (given.actor, given.rkey)
    left join mention on parent_actor is null and (mention.actor, mention.rkey) = (post.actor, post.rkey)
    where coalesce(edge.subject_actor, parent_actor, mention.subject_actor) is not null
    on conflict do nothing
  `.execute(tx)
}

/**
 * Notes every version of a gate, and the relations that arrived after a newer version of their record and so were never
 * stored. It must follow the inserts of the `winners`.
 */
export function* remember(declared: Declared, versions: Row[], winners: Row[]): Generator<Statement> {
  const kept = versions.filter((row) => declared(row.collection).history)
  const won = new Set(winners)
  // A fetch that found the gate unchanged adds no version.
  const gates = kept.filter(
    (row) => declared(row.collection).history === 'gate' && (won.has(row) || !row.commit.fetched),
  )
  yield* noteGates(gates)
  yield* noteArrivals(kept.filter((row) => !won.has(row)))
  const late = kept
    .filter((row) => !won.has(row) && !row.commit.fetched)
    .flatMap((row) =>
      subjectsOf(row).map(([subject_actor, subject_key]) => ({ ...row, subject_actor, subject_key })),
    )
  if (late.length > 0) {
    yield sql`${INTO_ENDED}
      select given.actor, given.collection, given.rkey, given.rev, given.subject_actor, given.subject_key, since,
        coalesce(record.indexed_at, edge.indexed_at), began, coalesce(post.arrival, edge.arrival, record.arrival)
      from ${unnest<Row>(late, {
        ...KEY_COLUMNS,
        rev: ['rev', (row) => row.commit.rev],
        cid: ['text', (row) => row.write.content?.cid],
        subject_actor: ['int8', (row) => row.subject_actor],
        subject_key: ['text', (row) => row.subject_key],
        began: ['bytea', (row) => row.arrival],
        since: [
          'int8',
          (row) => row.post?.sort_at ?? Math.min(row.created_at ?? 0, row.commit.position.time),
        ],
      })}
      left join edge on ${sameKey('edge')}
      left join record on ${sameKey('record')}
      left join post on given.collection = ${COLLECTION.post} and (post.actor, post.rkey) = (given.actor, given.rkey)
      where coalesce(record.rev, edge.rev) > given.rev and record.cid is distinct from given.cid
      on conflict do nothing`
  }
}

/**
 * For writes that are ignored because a backfill has already covered their revs, as happens while the index is catching
 * up. They change no record, but they say when the records that the backfill found really came.
 */
export function* rememberOvertaken(declared: Declared, versions: Row[]): Generator<Statement> {
  const live = versions.filter((row) => declared(row.collection).history && isLive(row.commit))
  yield* noteGates(
    live.filter((row) => declared(row.collection).history === 'gate'),
    // If no version at or after this rev is stored, the gate went with its account or the backfill did not find it.
    sql`(select true from gate where ${sameKey('gate')} and gate.rev >= given.rev limit 1)`,
  )
  yield* noteArrivals(live)
}

/** A version keeps its first arrival from each source, so that a reply can be compared with it by seq. */
export function* noteGates(gates: Row[], condition: Statement = sql`true`): Generator<Statement> {
  if (gates.length === 0) return
  // Of one commit's writes to a key, the last stands.
  yield sql`
    insert into gate (actor, collection, rkey, rev, since, rules, arrivals)
    select actor, collection, rkey, rev, min(since), (array_agg(rules order by index desc))[1], first_arrivals(array_agg(arrival))
    from ${unnest<Row>(gates, {
      ...KEY_COLUMNS,
      rev: ['rev', (row) => row.commit.rev],
      since: ['int8', gateSince],
      rules: ['json', (row) => row.gate && JSON.stringify(row.gate.rules)],
      arrival: ['bytea', (row) => row.arrival],
    })}
    where ${condition} group by actor, collection, rkey, rev
    on conflict (actor, rkey, collection, rev) do update
    set since = least(gate.since, excluded.since), arrivals = first_arrivals(gate.arrivals || excluded.arrivals)`
}

/**
 * When a gate's version began, for comparing with a post that was fetched. It goes by what the gate's author signed,
 * and not by a frame's time.
 */
function gateSince({ commit, gate }: Row): number {
  // A fetch has the rev of the repo's latest commit, which says nothing of this record.
  const signed =
    gate && !isLive(commit) ? gate.createdAt : Math.max(tidToMs(commit.rev), gate?.createdAt ?? 0)
  return Math.min(signed, commit.arrivedAt ?? commit.position.time)
}

/** A record may be fetched before its own event is applied. That event then fills in the record's unknown arrival. */
function* noteArrivals(superseded: Row[]): Generator<Statement> {
  const rows = superseded.filter((row) => isLive(row.commit) && (row.post || row.subject_actor !== undefined))
  if (rows.length === 0) return
  yield sql`
    with given as (select * from ${unnest<Row>(rows, {
      ...KEY_COLUMNS,
      cid: ['text', (row) => row.post && row.write.content?.cid],
      subject_actor: ['int8', (row) => row.subject_actor],
      created_at: ['int8', (row) => row.created_at],
      arrival: ['bytea', (row) => row.arrival],
    })}), posts as (
      update post set arrival = given.arrival from given
      where (post.actor, post.rkey) = (given.actor, given.rkey) and post.arrival = ${UNKNOWN_ARRIVAL}
        and (select cid from record where ${sameKey('record')}) = given.cid
    )
    update edge set arrival = given.arrival from given
    where ${sameKey('edge')} and edge.arrival = ${UNKNOWN_ARRIVAL}
      and (edge.subject_actor, edge.created_at) is not distinct from (given.subject_actor, given.created_at)`
}

function subjectsOf({ subject_actor, subject_key = '', post }: Row): [actor: number, key: string][] {
  if (!post) return subject_actor === undefined ? [] : [[subject_actor, subject_key]]
  return post.parent_actor === null
    ? post.mentions.map((actor) => [actor, ''])
    : [[post.parent_actor, post.parent_key ?? '']]
}

/**
 * Ends the relations and gates that a sync has shown to be gone by `rev`. The time is unknown, so it is taken as now.
 */
export async function endUnseen(
  tx: Database,
  declared: Declared,
  keys: RecordKey[],
  rev: string,
): Promise<void> {
  const now = Date.now()
  await retire(tx, declared, keys, () => ({ until: now, arrival: UNKNOWN_ARRIVAL }))
  const gates = keys.filter((key) => declared(key.collection).history === 'gate')
  if (gates.length === 0) return
  await sql`
    insert into gate (actor, collection, rkey, rev, since)
    select actor, collection, rkey, ${tidToInteger(rev)}, ${now} from ${unnest(gates, KEY_COLUMNS)}
    on conflict do nothing
  `.execute(tx)
}

export async function forget(tx: Database, where: Statement): Promise<void> {
  await sql`with gates as (delete from gate where ${where}) delete from ended_relation where ${where}`.execute(
    tx,
  )
}
