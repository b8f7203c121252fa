// The tables `gate` and `former`. Whichever of two versions of a record is applied first, the older ends up here.
import { tidToInteger } from '@skyweir/protocol'
import { sql } from 'kysely'
import type { Database, Statement } from '../database.ts'
import { COLLECTION } from '../tables.ts'
import { insertInto, unnest } from '../unnest.ts'
import type { Declared } from './replacement.ts'
import { KEY_COLUMNS, type RecordKey, type Row, sameKey, seenAt } from './row.ts'

const INTO_FORMER = sql`insert into former (actor, collection, rkey, rev, subject_actor, subject_key, since, until)`

/** Notes what is stored under these keys, before it is replaced. */
export async function retire<Key extends RecordKey>(
  tx: Database,
  declared: Declared,
  keys: Key[],
  until: (key: Key) => number,
): Promise<void> {
  const kept = keys.filter((key) => declared(key.collection).history === 'former')
  if (kept.length === 0) return
  await sql`${INTO_FORMER}
    select given.actor, given.collection, given.rkey, coalesce(edge.rev, record.rev),
      coalesce(edge.subject_actor, parent_actor, mention.subject_actor), coalesce(subject_key, parent_key, ''),
      coalesce(post.sort_at, least(edge.created_at, edge.indexed_at)), until
    from ${unnest<Key>(kept, { ...KEY_COLUMNS, until: ['int8', until] })}
    left join edge on ${sameKey('edge')}
    left join record on ${sameKey('record')}
    left join post on given.collection = ${COLLECTION.post} and (post.actor, post.rkey) = (given.actor, given.rkey)
    left join mention on parent_actor is null and (mention.actor, mention.rkey) = (post.actor, post.rkey)
    where coalesce(edge.subject_actor, parent_actor, mention.subject_actor) is not null
    on conflict do nothing
  `.execute(tx)
}

/** Notes every version of a gate, and the other writes that had lost before they came. Follows the inserts. */
export function* remember(declared: Declared, versions: Row[], winners: Row[]): Generator<Statement> {
  const kept = versions.filter((row) => declared(row.collection).history)
  const won = new Set(winners)
  // A fetch that found nothing new is no version.
  const gates = kept.filter(
    (row) => declared(row.collection).history === 'gate' && (won.has(row) || !row.commit.fetched),
  )
  if (gates.length > 0) {
    // Of one commit's writes to a key, the last stands.
    yield sql`${insertInto<Row>('gate', gates, {
      ...KEY_COLUMNS,
      rev: ['rev', (row) => row.commit.rev],
      since: ['int8', (row) => seenAt(row.commit, row.gate?.createdAt)],
      rules: ['json', (row) => row.gate && JSON.stringify(row.gate.rules)],
    })} order by index desc on conflict do nothing`
  }
  const late = kept
    .filter((row) => !won.has(row) && !row.commit.fetched)
    .flatMap((row) =>
      subjectsOf(row).map(([subject_actor, subject_key]) => ({ ...row, subject_actor, subject_key })),
    )
  if (late.length > 0) {
    yield sql`${INTO_FORMER}
      select given.actor, given.collection, given.rkey, given.rev, given.subject_actor, given.subject_key, since,
        coalesce(record.indexed_at, edge.indexed_at)
      from ${unnest<Row>(late, {
        ...KEY_COLUMNS,
        rev: ['rev', (row) => row.commit.rev],
        cid: ['text', (row) => row.write.content?.cid],
        subject_actor: ['int8', (row) => row.subject_actor],
        subject_key: ['text', (row) => row.subject_key],
        since: [
          'int8',
          (row) => row.post?.sort_at ?? Math.min(row.created_at ?? 0, row.commit.position.time),
        ],
      })}
      left join edge on ${sameKey('edge')}
      left join record on ${sameKey('record')}
      where coalesce(record.rev, edge.rev) > given.rev and record.cid is distinct from given.cid
      on conflict do nothing`
  }
}

function subjectsOf({ subject_actor, subject_key = '', post }: Row): [actor: number, key: string][] {
  if (!post) return subject_actor === undefined ? [] : [[subject_actor, subject_key]]
  return post.parent_actor === null
    ? post.mentions.map((actor) => [actor, ''])
    : [[post.parent_actor, post.parent_key ?? '']]
}

/** A sync has shown these records to be gone by `rev`. Nothing says since when, so it is taken to be now. */
export async function endUnseen(
  tx: Database,
  declared: Declared,
  keys: RecordKey[],
  rev: string,
): Promise<void> {
  const now = Date.now()
  await retire(tx, declared, keys, () => now)
  const gates = keys.filter((key) => declared(key.collection).history === 'gate')
  if (gates.length === 0) return
  await sql`
    insert into gate (actor, collection, rkey, rev, since)
    select actor, collection, rkey, ${tidToInteger(rev)}, ${now} from ${unnest(gates, KEY_COLUMNS)}
    on conflict do nothing
  `.execute(tx)
}

export async function forget(tx: Database, where: Statement): Promise<void> {
  await sql`with gates as (delete from gate where ${where}) delete from former where ${where}`.execute(tx)
}
