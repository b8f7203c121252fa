import { CLAIM, claimLexicon } from '../support/claims.ts'
import { createDatabase } from '../support/postgres.ts'
import { skyweir } from '../support/process.ts'
import { settingsFor } from '../support/servers.ts'
import { until } from '../support/until.ts'
import { settle } from './crowd.ts'
import { measure } from './latency.ts'

export const SIZES = [10_000, 1_000_000]

const ADMIN_TOKEN = 'bench'
const CITIES = 20
const QUERY = `query ($city: String, $hours: Long, $after: String) {
  orgExampleClaimActivity(where: {place: {city: {eq: $city}}, hours: {lte: $hours}}, sortBy: hours, after: $after) {
    pageInfo { endCursor } nodes { uri title hours place { city } }
  }
}`

/** An API on `size` claims from a tenth as many accounts. They are put in by SQL, and a worker builds their index. */
async function serveClaims(stack, { servers, sandbox }, size) {
  const database = stack.use(await createDatabase(servers.databaseUrl))
  const env = {
    ...settingsFor(sandbox, servers, database),
    ADMIN_TOKEN,
    API_RATE_LIMIT: '1000000/300',
  }
  const origin = await stack.use(skyweir(['api'], env)).url()
  const admin = (method, path, body = undefined) =>
    fetch(`${origin}/admin/${path}`, {
      method,
      headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
      body: JSON.stringify(body),
    })
  await admin('POST', 'lexicons', claimLexicon)
  await admin('PUT', `lexicons/${CLAIM}/indexes/place.city,hours`)
  await database.query(`
    delete from reindex;
    insert into actor (did, active) select 'did:plc:' || left(md5(n::text), 24), true from generate_series(1, ${size / 10}) n;
    insert into record (actor, rev, indexed_at, collection, rkey, cid, value)
    select 1 + n % ${size / 10}, n, 1700000000000 + n, (select id from collection where nsid = '${CLAIM}'), n, 'bafyrei' || md5(n::text),
      json_build_object('$type', '${CLAIM}', 'title', 'claim ' || n, 'hours', abs(hashint4(n)) % 1000,
        'place', json_build_object('city', 'city ' || abs(hashint4(-n)) % ${CITIES}))
    from generate_series(1, ${size}) n`)
  await using _worker = skyweir(['worker'], env)
  await until(
    'the index is built',
    async () => (await (await admin('GET', 'lexicons')).json()).lexicons[0].indexes[0].state === 'ready',
    600_000,
    500,
  )
  await settle(database.url)
  return origin
}

/** The latency at each size of a first page and of the one after it, from anywhere in the order. */
export async function runQuery(bench) {
  await using stack = new AsyncDisposableStack()
  const origins = []
  for (const size of SIZES) origins.push(await serveClaims(stack, bench, size))
  const { random } = bench.network
  async function page(origin, variables) {
    const request = {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ query: QUERY, variables }),
    }
    const startedAt = performance.now()
    const text = await (await fetch(`${origin}/graphql`, request)).text()
    const ms = performance.now() - startedAt
    const { nodes, pageInfo } = JSON.parse(text).data?.orgExampleClaimActivity ?? {}
    if (nodes?.length !== 20) throw new Error(`expected 20 records, and got ${text.slice(0, 300)}`)
    return { ms, bytes: text.length, after: pageInfo.endCursor }
  }
  const next = async (origin, variables) =>
    page(origin, { ...variables, after: (await page(origin, variables)).after })
  const makeCall = () => ({ city: `city ${random.below(CITIES)}`, hours: 200 + random.below(800) })
  return {
    'a first page': await measure(origins, page, makeCall, 300, 300),
    'a next page': await measure(origins, next, makeCall, 300, 50),
  }
}
