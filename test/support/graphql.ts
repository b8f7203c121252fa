import { createClient } from 'graphql-ws'
import { expect, onTestFinished } from 'vitest'
import { adminOf } from './admin.ts'
import { CLAIM } from './claims.ts'
import { community } from './community.ts'
import { until } from './until.ts'

/** The admin routes and GraphQL of one API. */
export function clientOf(origin) {
  const admin = adminOf(origin)

  async function ask(query, variables = undefined) {
    const response = await fetch(new URL('/graphql', origin), {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ query, variables }),
    })
    return { status: response.status, headers: response.headers, ...(await response.json()) }
  }

  /** The first field of an answer that has no errors. */
  async function get(query, variables = undefined) {
    const { data, errors } = await ask(query, variables)
    expect(errors).toBeUndefined()
    return Object.values(data)[0]
  }

  const indexed = () =>
    until('the lexicons are applied', async () => {
      const { lexicons } = (await admin('GET', 'lexicons')).body
      return lexicons.every(
        ({ indexing, indexes }) => !indexing && indexes.every(({ state }) => state !== 'building'),
      )
    })
  const hasType = async (name) =>
    (await get('query ($name: String!) { __type(name: $name) { name } }', { name })) !== null

  return {
    admin,
    ask,
    get,
    indexed,
    hasType,
    refusal: async (query, variables = undefined) => (await ask(query, variables)).errors?.[0].message,

    async register(lexicon, typeName) {
      expect((await admin('POST', 'lexicons', lexicon)).status).toBe(200)
      await until(`${typeName} is served`, () => hasType(typeName))
      await indexed()
    },

    /** Returns what has been received so far, which grows. */
    subscribe(query) {
      const client = createClient({
        url: new URL('/graphql/ws', origin).href.replace('http', 'ws'),
        retryAttempts: 0,
      })
      const received = []
      const next = ({ data, errors }) => received.push(errors?.[0].message ?? Object.values(data)[0])
      client.subscribe(
        { query },
        { next, error: (errors) => next({ data: undefined, errors: [errors].flat() }), complete() {} },
      )
      onTestFinished(() => client.dispose())
      return received
    },
  }
}

/** A community, with its API's client and a way to make claims. */
export async function claiming(overrides = {}) {
  const people = await community(overrides)
  const claim = (account, title, fields = {}) => people.network.create(account, CLAIM, { title, ...fields })
  return { ...people, ...clientOf(people.agent.serviceUrl), claim }
}
