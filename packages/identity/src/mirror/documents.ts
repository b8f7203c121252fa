// The tables `plc_document` and `plc_host`, and how a document is packed into them.
import { fromBase32, fromBase58Btc, toBase58Btc } from '@atcute/multibase'
import { type Database, type Statement, unnest } from '@skyweir/db'
import type { Fields } from '@skyweir/protocol'
import { sql } from 'kysely'
import type { Operation, PlainDocument } from './operation.ts'
import { CURRENT_MS } from './progress.ts'

const PLC_DID = /^did:plc:[a-z2-7]{24}$/
/** Most handles end in this, and are stored without it to save space. */
const USUAL_DOMAIN = '.bsky.social'
/** A document that was fetched up to this long after an operation may not have shown it yet. */
const LAG_MS = 60_000

function packDid(did: string): string {
  return `${Buffer.from(fromBase32(did.slice('did:plc:'.length))).toString('hex')}00`
}

function packHandle(handle: string): string {
  const stem = handle.slice(0, -USUAL_DOMAIN.length)
  return handle.endsWith(USUAL_DOMAIN) && !stem.includes('.') ? stem : handle
}

/** Each PLC operation states its DID's whole document, so only the last one for each DID is applied. */
export function* applyOperations(operations: Operation[], readAt: number): Generator<Statement> {
  const last = [...new Map(operations.map((operation) => [operation.did, operation])).values()].filter(
    ({ did }) => PLC_DID.test(did),
  )
  const plain = last.flatMap(({ did, document }) => (document ? { did, ...document } : []))
  const others = last.filter(({ document }) => !document).map(({ did }) => packDid(did))
  yield sql`
    insert into plc_host (origin) select origin from unnest(${[...new Set(plain.map(({ pds }) => pds))]}::text[]) given (origin)
    where not exists (select from plc_host where origin = given.origin)`
  yield sql`
    insert into plc_document (did, host, key, handle)
    select did::uuid, (select id from plc_host where origin = given.origin), key, handle from ${unnest(
      plain,
      {
        did: ['text', ({ did }) => packDid(did)],
        origin: ['text', ({ pds }) => pds],
        key: ['bytea', ({ key }) => fromBase58Btc(key.slice(1))],
        handle: ['text', ({ handle }) => packHandle(handle)],
      },
    )}
    on conflict (did) do update set host = excluded.host, key = excluded.key, handle = excluded.handle`
  yield sql`delete from plc_document where did = any(${others}::uuid[])`
  // Queue a check of each indexed account that changed, so that it is updated even if no #identity event
  // comes.
  yield sql`
    update identity set stale_at = greatest(stale_at, ${readAt}), due_at = now(), failures = 0 where actor = any(array(
      select actor from identity where actor = any(array(
        select actor from ${unnest(last, {
          did: ['text', ({ did }) => did],
          time: ['int8', ({ time }) => time],
        })} join actor using (did) join identity on actor = actor.id where resolved_at < time + ${LAG_MS}
      )) order by actor for no key update
    ))`
}

/**
 * The mirror's documents for these DIDs. `resolvedAt` is when the mirror last reached the end of the export.
 * Returns nothing if that was over `CURRENT_MS` ago.
 */
export async function findMirrored(db: Database, dids: string[]) {
  const { rows } = await sql<{ name: string; key: Buffer; handle: string; pds: string; resolvedAt: number }>`
    select name, key, handle, (select origin from plc_host where id = host) as pds, current_at as "resolvedAt"
    from plc_mirror, ${unnest(
      dids.filter((did) => PLC_DID.test(did)),
      {
        name: ['text', (did) => did],
        packed: ['text', packDid],
      },
    )}, lateral (select * from plc_document where did = packed::uuid limit 1) found
    where current_at > ${Date.now() - CURRENT_MS}
  `.execute(db)
  return new Map(
    rows.map(({ name, key, handle, pds, resolvedAt }) => {
      const plain = {
        key: `z${toBase58Btc(key)}`,
        handle: handle.includes('.') ? handle : handle + USUAL_DOMAIN,
        pds,
      }
      return [name, { document: toDocument(name, plain), resolvedAt }]
    }),
  )
}

function toDocument(did: string, { key, handle, pds }: PlainDocument): Fields {
  return {
    '@context': ['https://www.w3.org/ns/did/v1', 'https://w3id.org/security/multikey/v1'],
    id: did,
    alsoKnownAs: [`at://${handle}`],
    verificationMethod: [
      { id: `${did}#atproto`, type: 'Multikey', controller: did, publicKeyMultibase: key },
    ],
    service: [{ id: '#atproto_pds', type: 'AtprotoPersonalDataServer', serviceEndpoint: pds }],
  }
}
