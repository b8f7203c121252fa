import { once } from 'node:events'
import { createServer } from 'node:http'
import { json } from 'node:stream/consumers'
import { consumer } from '@skyweir/client'
import { pause } from '@skyweir/runtime'
import { WebSocket } from 'ws'
import { ADMIN_TOKEN } from './fleet.ts'

/** The records of active accounts, as a program that follows a feed would have them. */
function rebuild(events) {
  const records = new Map()
  const inactive = new Set()
  for (const { did, commit, account } of events) {
    if (account) inactive[account.active ? 'delete' : 'add'](did)
    if (!commit) continue
    const uri = `at://${did}/${commit.collection}/${commit.rkey}`
    if (commit.operation === 'delete') records.delete(uri)
    else records.set(uri, commit.cid)
  }
  return Object.fromEntries([...records].filter(([uri]) => !inactive.has(uri.split('/')[2])))
}

/**
 * A replay leaves out the records of an account that is inactive just then. So, as docs/feeds.md tells a client to, this
 * takes an account's earlier writes from the log whenever the events say that it has returned.
 */
function withReturns(events, log) {
  const inactive = new Set()
  const returnedAt = new Map()
  for (const { did, account, time_us } of events) {
    if (account?.active === false) inactive.add(did)
    else if (account && inactive.delete(did)) returnedAt.set(did, time_us)
  }
  const withheld = log.filter(({ did, commit, time_us }) => commit?.cid && time_us < returnedAt.get(did))
  return [...events, ...withheld].sort((a, b) => a.time_us - b.time_us)
}

/** Everyone outside who depends on Skyweir. Whatever it does to them that it must not goes into `complaints`. */
export async function startListeners({ apiUrl }, databaseUrl) {
  const complaints = []
  const stopping = new AbortController()
  const { signal } = stopping

  const heard = []
  async function subscribe() {
    while (!signal.aborted) {
      const cursor = heard.length > 0 ? heard.at(-1).time_us + 1 : 0
      const socket = new WebSocket(`${apiUrl.replace('http', 'ws')}/subscribe?cursor=${cursor}`)
      socket.on('message', (data) => {
        const event = JSON.parse(data)
        if (event.time_us <= heard.at(-1)?.time_us)
          complaints.push(`the subscriber got ${event.time_us} again, or late`)
        heard.push(event)
      })
      const close = () => socket.terminate()
      signal.addEventListener('abort', close)
      await new Promise((resolve) => socket.on('close', resolve).on('error', () => {}))
      signal.removeEventListener('abort', close)
      await pause(100, signal)
    }
  }

  const delivered = new Map()
  const endpoint = createServer(async (request, response) => {
    for (const event of await json(request).catch(() => [])) delivered.set(event.time_us, event)
    response.end()
  })
  await once(endpoint.listen(0, '127.0.0.1'), 'listening')
  const admin = async (path, body) => {
    const headers = { authorization: `Bearer ${ADMIN_TOKEN}` }
    const response = await fetch(`${apiUrl}/admin/${path}`, {
      method: 'POST',
      headers,
      body: JSON.stringify(body),
    })
    if (!response.ok) throw new Error(`${path}: ${await response.text()}`)
    return response.json()
  }
  const { id } = await admin('webhooks', {
    url: `http://127.0.0.1:${endpoint.address().port}`,
    batchSize: 200,
  })
  await admin(`webhooks/${id}/replay`, { cursor: 0 })

  const consumed = []
  async function consume() {
    const options = { name: 'chaos', collections: ['app.*', 'com.*'], accounts: true, databaseUrl, signal }
    for await (const change of consumer(options)) {
      const { action, did } = change
      consumed.push({
        did,
        time_us: Date.now() * 1000,
        ...(action === 'account' ? { account: change } : { commit: { ...change, operation: action } }),
      })
      change.ack()
    }
  }

  let answered = 0
  async function read() {
    for (; !signal.aborted; await pause(500, signal)) {
      const url = `${apiUrl}/xrpc/app.bsky.feed.getAuthorFeed?actor=${heard.at(-1)?.did}&limit=5`
      const response = await fetch(url, { signal }).catch(() => {})
      const text = await response?.text().catch(() => {})
      if (response?.ok) answered++
      else if (response && ![400, 503].includes(response.status)) complaints.push(`${url} answered ${text}`)
    }
  }

  let lost = [0, 0]
  const kept = (events) => events.filter(({ time_us }) => time_us < lost[0] || time_us > lost[1])

  const running = [subscribe, consume, read].map((run) =>
    run().catch((error) => complaints.push(`${run.name}: ${error.message}`)),
  )
  return {
    complaints,
    answered: () => answered,
    /** What was sent from a database that was then lost does not count: all that still holds must be sent anew. */
    forget(fromMs, toMs) {
      lost = [fromMs * 1000, toMs * 1000]
    },
    views: (log) => ({
      subscriber: rebuild(withReturns(kept(heard), log)),
      webhook: rebuild(withReturns(kept([...delivered.values()].sort((a, b) => a.time_us - b.time_us)), log)),
      consumer: rebuild(kept(consumed)),
    }),
    events: () => ({ lost, heard, delivered: [...delivered.values()], consumed }),
    async [Symbol.asyncDispose]() {
      stopping.abort()
      endpoint.close().closeAllConnections()
      await Promise.race([Promise.all(running), pause(5000, new AbortController().signal)])
    },
  }
}
