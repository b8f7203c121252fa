// Bluesky's own indexer, set up as its dev environment does, on RELAY_URL and DATABASE_URL.
// It prints "done" once the event LAST_SEQ and the counting that follows it have been committed.
import { setTimeout as sleep } from 'node:timers/promises'
import { Database, RepoSubscription } from '@atproto/bsky'
import { IdResolver, MemoryCache } from '@atproto/identity'

const { DATABASE_URL, RELAY_URL, PLC_URL, HANDLE_RESOLVER_URL, LAST_SEQ } = process.env

const db = new Database({ url: DATABASE_URL, poolSize: 10 })
await db.migrateToLatestOrThrow()

const idResolver = new IdResolver({ plcUrl: PLC_URL, didCache: new MemoryCache(), fetch })
idResolver.handle.resolve = async (handle) => {
  const response = await fetch(
    `${HANDLE_RESOLVER_URL}/xrpc/com.atproto.identity.resolveHandle?handle=${handle}`,
  )
  return (await response.json()).did
}

const subscription = new RepoSubscription({ service: RELAY_URL, db, idResolver })
await subscription.start()
while (subscription.getCursor() < Number(LAST_SEQ)) await sleep(20)
await subscription.processAll()
console.log('done')
