// Reads of a stored identity that go straight to Postgres, past the `Directory` cache.

import type { Database } from '@skyweir/db'
import { sql } from 'kysely'

/** An account's status, rev, PDS and signing key. Even a DID that records only mention has a row. */
export async function readSigner(db: Database, did: string) {
  const { rows } = await sql<{
    id: number
    active: boolean | null
    labelled: boolean
    rev: string | null
    pds: string | null
    signingKey: string | null
    resolvedAt: number | null
  }>`
    select id, active, labelled, rev, pds, signing_key as "signingKey", resolved_at as "resolvedAt"
    from actor left join identity on actor = id where did = ${did}
  `.execute(db)
  return rows[0]
}

export async function readDidDocumentOf(db: Database, account: { id: number }) {
  const row = await db
    .selectFrom('identity')
    .select('document')
    .where('actor', '=', account.id)
    .executeTakeFirst()
  return row?.document ?? undefined
}
