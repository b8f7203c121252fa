import pg from 'pg'
import { vi } from 'vitest'

const APPLICATION = 'requests'
/** These fall to whichever request happens to open a connection, or to find the list of labelers a second old. */
const INCIDENTAL =
  /^\s*select (pg_backend_pid|set_config|name, address, is_default|followed\.did|actor from viewer)/

/** Marks the connections that answer requests, since the roles beside the API poll at any moment. */
export function markedUrl(databaseUrl) {
  const url = new URL(databaseUrl)
  url.searchParams.set('application_name', APPLICATION)
  return url.href
}

/** What the API sends to Postgres during some work. */
export async function statementsOf(work) {
  const spy = vi.spyOn(pg.Client.prototype, 'query')
  try {
    await work()
    return spy.mock.calls
      .map(([given], i) => ({ ...(given.text ? given : { text: given }), client: spy.mock.contexts[i] }))
      .filter(({ client }) => client.connectionParameters.application_name === APPLICATION)
      .filter(({ text }) => !INCIDENTAL.test(text))
  } finally {
    spy.mockRestore()
  }
}

const rowsOf = ({ Plans = [], ...node }) =>
  Plans.reduce(
    (sum, child) => sum + rowsOf(child),
    node['Relation Name']
      ? (node['Actual Rows'] + (node['Rows Removed by Filter'] ?? 0)) * node['Actual Loops']
      : 0,
  )

function literal(value) {
  if (Buffer.isBuffer(value)) return undefined
  return pg.escapeLiteral(Array.isArray(value) ? `{${value}}` : String(value))
}

/** How many rows of tables the API's statements read during some work, found by running each again with its plan. */
export async function rowsReadBy(work) {
  let rows = 0
  for (const { client, name, values } of await statementsOf(work)) {
    // The rest look up a list of keys, which travels in binary.
    if (!values?.length || !values.every(literal)) continue
    const explained = await client.query(
      `explain (analyze, format json) execute ${name}(${values.map(literal)})`,
    )
    rows += rowsOf(explained.rows[0]['QUERY PLAN'][0].Plan)
  }
  return rows
}
