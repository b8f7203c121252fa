import pg from 'pg'
import { vi } from 'vitest'

const APPLICATION = 'requests'
/** These fall to whichever request happens to open a connection, or to find the list of labelers a second old. */
const INCIDENTAL = /^\s*select (set_config|name, address, is_default)/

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
