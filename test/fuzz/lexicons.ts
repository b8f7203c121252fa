import assert from 'node:assert/strict'
import { Catalog, unpackLexicons } from '@skyweir/lexicons'
import { zipSync } from 'fflate'
import { validateSchema } from 'graphql'
import { buildSchema } from '../../packages/graphql/src/schema/index.ts'
import { planRegistration } from '../../packages/registry/src/changes.ts'
import { declareFromLexicon } from '../../packages/registry/src/projection.ts'
import { CLAIM, claimLexicon } from '../support/claims.ts'
import { mutateBytes, mutateValue } from './mutate.ts'

const did = 'did:web:a.test'
const RECORD = {
  $type: CLAIM,
  title: 'a',
  hours: 1,
  tags: ['b'],
  place: { city: 'c' },
  helpers: [{ did }],
  proof: { $type: `${CLAIM}#page`, url: 'https://example.com' },
}

/** What is accepted must also be able to index a record, and to be served as GraphQL. */
export function uploads() {
  return (random) => {
    const json = Buffer.from(
      JSON.stringify(random.chance(0.7) ? mutateValue(random, claimLexicon) : claimLexicon),
    )
    const packed = random.chance(0.3) ? zipSync({ 'a/claim.json': json }, { mtime: '2026-01-01' }) : json
    const body = random.chance(0.35) ? mutateBytes(random, packed) : Buffer.from(packed)
    const { put } = planRegistration([], unpackLexicons('the body', body))
    const catalog = new Catalog(put.map(({ document }) => document))
    if (catalog.record(CLAIM)) declareFromLexicon(catalog, CLAIM).project(RECORD, { did, rkey: 'a' })
    assert.deepEqual(validateSchema(buildSchema(catalog)), [])
  }
}
