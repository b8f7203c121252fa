// Compares the records that are stored of a repo with its PDS's export.
import { randomInt } from 'node:crypto'
import { isValidTid } from '@atproto/syntax'
import { COLLECTION, type Database, lastActorId, nsidOf } from '@skyweir/db'
import { downloadRepo, loadRepo, openExport, readListing } from '@skyweir/fetch'
import { type Ingest, maxAgeMs } from '@skyweir/indexer'
import { parseRecordPath, type RecordPath, recordCid, tidToInteger } from '@skyweir/protocol'
import { pause } from '@skyweir/runtime'
import { readFilter, stores } from '@skyweir/scope'
import { getRecords } from '@skyweir/store'
import { sql } from 'kysely'
import { discard } from './discard.ts'

const PAGE = 1000
const PATIENCE_MS = 5 * 60_000
/** How long the repo's latest commits have to come through the firehose. */
const CATCH_UP_MS = 3000

export interface RepoAudit {
  did: string
  rev: string
  /** Whether the index should hold the whole repo, and not only the records that it has seen written. */
  isWhole: boolean
  /** Set where the index had not reached `rev`, so that a difference may be only an event on its way. */
  isBehind: boolean
  /** These three are lists of `collection/rkey`. */
  missing: string[]
  extra: string[]
  different: string[]
}

/** Active accounts that have sent something or been backfilled, at random. */
export async function sampleRepos(db: Database, count: number): Promise<string[]> {
  const from = (id: number) =>
    sql`(select did from actor where id >= ${id} and active and rev is not null order by id limit ${count})`
  const last = await lastActorId(db)
  const dids = new Set<string>()
  // Each draw picks a random id, and takes the first account from there on that has not been drawn, wrapping round.
  for (let draw = 0; draw < count; draw++) {
    const { rows } = await sql<{ did: string }>`${from(randomInt(last + 1))} union all ${from(0)}`.execute(db)
    const next = rows.find(({ did }) => !dids.has(did))
    if (!next) break
    dids.add(next.did)
  }
  return [...dids]
}

/** Compares the index with a repo's verified export, and with `repair` makes it equal to that. */
export async function auditRepo(
  ingest: Ingest,
  did: string,
  repair: boolean,
  signal: AbortSignal,
): Promise<RepoAudit> {
  const { db, settings } = ingest.context
  const { pds } = await ingest.directory.refresh(did, Date.now())
  if (!pds) throw new Error('its document names no PDS')
  await using file = await downloadRepo(ingest, pds, did, { patienceMs: PATIENCE_MS, signal })
  const exported = await openExport(ingest, file, { did, verify: settings.VERIFY === 'full' })
  const { rev } = exported
  const cids = await readListing(exported)

  const giveUpAt = performance.now() + CATCH_UP_MS
  let repo = await readRepo(db, did)
  for (; repo.isFollowed && repo.rev < rev && performance.now() < giveUpAt; repo = await readRepo(db, did))
    await pause(100, signal)
  const audit: RepoAudit = {
    did,
    rev,
    isWhole: repo.isWhole,
    isBehind: repo.isFollowed && repo.rev < rev,
    missing: [],
    extra: [],
    different: [],
  }
  for await (const { path, cid, isNewer } of storedRecords(db, did, rev)) {
    if (!isNewer && cid !== cids.get(path))
      audit[cid === undefined ? 'missing' : cids.has(path) ? 'different' : 'extra'].push(path)
    cids.delete(path)
  }
  const filter = await readFilter(db)
  const isExpected = ({ collection, rkey }: RecordPath) =>
    stores(filter, collection) &&
    (repo.isTracked || maxAgeMs(settings.RETENTION ?? [], collection) === undefined) &&
    (repo.isWhole || (repo.first !== null && isValidTid(rkey) && rkey > repo.first))
  for (const path of repo.isFollowed ? cids.keys() : []) {
    const parts = parseRecordPath(path)
    if (parts && isExpected(parts)) audit.missing.push(path)
  }

  const wrong = [...audit.missing, ...audit.extra, ...audit.different]
  if (repair && wrong.length > 0) {
    // A sync goes by revs and stored CIDs, and would keep a damaged row. So the wrong rows are removed first.
    await discard(ingest, [...audit.missing, ...audit.different], { did, rev, isDeletion: false })
    await discard(ingest, audit.extra, { did, rev, isDeletion: true })
    await loadRepo(ingest, exported, { signal })
  }
  return audit
}

/** A chain that begins with no `since` began with the repo's first commit, or with a backfill. */
async function readRepo(db: Database, did: string) {
  const { rows } = await sql<{
    rev: string
    first: string | null
    isWhole: boolean
    isTracked: boolean
    isFollowed: boolean
  }>`
    select coalesce(rev, '') as rev, history #>> '{chain,0,first}' as first, "isTracked",
      history #>> '{chain,0,first}' is not null and history #>> '{chain,0,since}' is null as "isWhole",
      "isTracked" or (select mode from filter) = 'full' as "isFollowed"
    from actor, lateral (select exists (select from tracked where actor = id) as "isTracked") standing where did = ${did}
  `.execute(db)
  if (!rows[0]) throw new Error('it is not in the index')
  return rows[0]
}

/**
 * Yields each stored path with its CID, which is checked against the stored content. A tombstone has no CID. A record
 * that fails the check, or a valid post with no row in `post`, has the CID "damaged".
 */
async function* storedRecords(db: Database, did: string, rev: string) {
  const actor = sql`(select id from actor where did = ${did})`
  for (const [table, isRecord] of [
    ['record', 'true'],
    ['edge', 'rev is not null'],
  ] as const) {
    for (let after: [number, string] = [0, '']; ; ) {
      const { rows } = await sql<RecordPath & { id: number; isNewer: boolean; hasPostRow: boolean }>`
        select collection as id, ${nsidOf('r.collection')} as collection, rkey, rev > ${tidToInteger(rev)} as "isNewer",
          case when collection = ${COLLECTION.post} then exists (select from post p where (p.actor, p.rkey) = (r.actor, r.rkey)) else true end as "hasPostRow"
        from ${sql.table(table)} r where actor = ${actor} and (r.collection, rkey) > (${sql.join(after)}) and ${sql.raw(isRecord)}
        order by r.collection, rkey limit ${PAGE}
      `.execute(db)
      const last = rows.at(-1)
      if (!last) break
      const records = new Map(
        (
          await getRecords(
            db,
            rows.map(({ collection, rkey }) => ({ did, collection, rkey })),
          )
        ).map((record) => [record.uri, record]),
      )
      for (const { collection, rkey, isNewer, hasPostRow } of rows) {
        const record = records.get(`at://${did}/${collection}/${rkey}`)
        const isSound =
          record && (hasPostRow || record.invalid !== null) && recordCid(record.value) === record.cid
        yield { path: `${collection}/${rkey}`, isNewer, cid: record && (isSound ? record.cid : 'damaged') }
      }
      after = [last.id, last.rkey]
    }
  }
}
