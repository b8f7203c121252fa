import { randomBytes } from 'node:crypto'
import { hostname } from 'node:os'
import { z } from 'zod'
import { API_SETTINGS } from './api-settings.ts'
import { hostLimits } from './host-limits.ts'
import { REPAIR_SETTINGS } from './repair-settings.ts'
import {
  accountName,
  baseUrl,
  choice,
  collectionPattern,
  did,
  flag,
  isDnsServer,
  labelerAddress,
  listOf,
  optional,
  parseJson,
  patterns,
  retention,
  socketUrl,
  url,
  whole,
  word,
} from './setting-forms.ts'

export interface Setting<T> {
  about: string
  /** Completes "expected …". */
  form: string
  /** The default, as text. It is parsed like a given value, and shown as it is in docs/configuration.md. */
  fallback?: string
  secret?: true
  parse: z.ZodType<T, string | undefined>
}

const LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'] as const

export const SETTINGS = {
  RELAY_URL: {
    about:
      'The relays or PDS hosts to follow, with or without the XRPC path. With no [source](sources.md) set: the sandbox.',
    ...optional(listOf('URLs that start with wss://, ws://, https:// or http://', socketUrl.parse)),
  },
  JETSTREAM_URL: {
    about: 'A Jetstream to follow: v2 if the path is that of `subscribeEvents`, and otherwise v1.',
    ...optional(socketUrl),
  },
  JETSTREAM_ZSTD_DICTIONARY: {
    about: "Jetstream's zstd dictionary. Unset: v1 is read uncompressed, and v2 is asked for its own.",
    ...optional({ form: 'a path', parse: z.string() }),
  },
  TAP_URL: { about: 'A Tap to follow.', ...optional(socketUrl) },
  TAP_ADMIN_PASSWORD: {
    about: "That Tap's password.",
    secret: true,
    ...optional({ form: 'text', parse: z.string() }),
  },
  LABELERS: {
    about:
      'The [labelers](labels.md) to follow. They are the defaults for readers, and their takedowns hold.',
    ...optional(listOf('DIDs or WebSocket URLs', labelerAddress)),
  },
  START_CURSOR: {
    about:
      "Where to begin in a relay or Jetstream not read before; 0 is the source's whole window. Unset: live.",
    ...optional(whole(0, Number.MAX_SAFE_INTEGER)),
  },
  PLC_URL: {
    about: 'The PLC [directories](identity.md#directories), the preferred one first.',
    fallback: 'https://plc.directory',
    ...listOf('URLs that start with https:// or http://', baseUrl.parse, 1),
  },
  PLC_MIRROR: {
    about:
      'Whether to keep a [copy of the directory](identity.md#the-mirror), and look DIDs up in that first.',
    fallback: 'false',
    ...flag,
  },
  HANDLE_RESOLVER_URL: {
    about: 'Resolve handles with `com.atproto.identity.resolveHandle` at this service. Unset: DNS and HTTPS.',
    ...optional(url('https', 'http')),
  },
  DNS_SERVERS: {
    about:
      "Where to ask for handles, lexicons, and the addresses of the hosts that accounts name. Unset: the system's servers.",
    ...optional(listOf('IP addresses, each with or without a port', z.string().refine(isDnsServer))),
  },
  LEXICON_DIR: {
    about: 'A folder of [lexicons](lexicons.md) to register, at the start and whenever it changes.',
    ...optional({ form: 'a path', parse: z.string() }),
  },
  ALLOW_PRIVATE_HOSTS: {
    about: 'Whether hosts named by DIDs and handles may be private addresses, or plain HTTP.',
    fallback: 'false',
    ...flag,
  },
  HOST_LIMITS: {
    about: 'Limits of your own on [outbound requests](limiter.md).',
    fallback: '{}',
    form: 'JSON such as {"*": {"reserve": 0.1}, "pds.example.com": {"concurrency": 2, "quota": "100/60", "intervalMs": 50}}',
    parse: z.string().transform(parseJson).pipe(hostLimits),
  },
  MODE: {
    about: 'Seeds the [filter](scope.md#the-filter). Unset: full.',
    ...optional(choice('full', 'filter')),
  },
  VIEWERS: {
    about: 'The accounts that a [personal AppView](scope.md#viewers) is for. Unset: none.',
    ...optional(listOf('handles or DIDs', accountName)),
  },
  SIGNALS: {
    about: 'Seeds the filter: writing to one of these gets an account tracked.',
    ...optional(patterns),
  },
  COLLECTIONS: { about: 'Seeds the filter: only these are stored. Unset: all.', ...optional(patterns) },
  EXCLUDES: {
    about: 'Seeds the filter: these collections and accounts are never stored.',
    ...optional(listOf('NSIDs, prefixes that end in .*, or DIDs', z.union([collectionPattern, did]))),
  },
  RETENTION: {
    about:
      'How long workers [keep](operations.md#retention) the records of each collection. Unset: for ever.',
    ...optional(retention),
  },
  HYDRATE: {
    about: 'Whether what is missing is fetched, for callers and in the background.',
    fallback: 'on',
    ...choice('on', 'off'),
  },
  HYDRATE_DEPTH: {
    about: 'How many references away from an indexed record to go.',
    fallback: '2',
    ...whole(1, 100),
  },
  HYDRATE_DELAY_MS: {
    about: 'How long a missing record has to arrive by itself.',
    fallback: '2000',
    ...whole(0, 3_600_000),
  },
  HYDRATE_WAIT_MS: {
    about:
      'How long a call [waits for what it misses](appview.md#what-a-call-misses). With 0 it is fetched for the next.',
    fallback: '3000',
    ...whole(0, 30_000),
  },
  HYDRATE_MAX_WAITING: {
    about: 'Records beyond this many waiting are shed.',
    fallback: '100000',
    ...whole(1, 100_000_000),
  },
  NOT_FOUND_MS: {
    about: 'How long a record that was not found is left alone.',
    fallback: '3600000',
    ...whole(1, 2_000_000_000),
  },
  MAX_REPO_MB: { about: 'The largest repo to download or import.', fallback: '1000', ...whole(1, 4000) },
  ...REPAIR_SETTINGS,
  ENABLE_CRAWLER: {
    about: 'Whether to discover repos through the first `RELAY_URL`, and track them.',
    fallback: 'false',
    ...flag,
  },
  CRAWLER_MAX_WAITING: {
    about: 'The crawler pauses while this many repos are waiting.',
    fallback: '5000',
    ...whole(1, 100_000_000),
  },
  CAPTURE_LABELS: {
    about: 'Only labels with these values are captured. Takedowns hold regardless. Unset: all.',
    ...optional(listOf('label values', z.string())),
  },
  HYDRATE_LABELS: {
    about: 'Whether what is labelled is fetched, copied and hashed.',
    fallback: 'on',
    ...choice('on', 'off'),
  },
  KEEP_DELETED_CAPTURES: {
    about: 'Whether the copy of a labelled record stays for export once its author has deleted it.',
    fallback: 'false',
    ...flag,
  },
  CAPTURE_RECHECK_HOURS: {
    about: 'How often each copy is checked for a deletion that nothing announced.',
    fallback: '24',
    ...whole(1, 87_600),
  },
  BLOB_MAX_MB: { about: 'The largest labelled blob to download.', fallback: '100', ...whole(1, 2000) },
  BLOB_MAX_PIXELS: {
    about: 'The largest labelled image, or frame of video, to decode.',
    fallback: '50000000',
    ...whole(1, 1_000_000_000),
  },
  HYDRATE_BLOBS: {
    about: "Whether labelled blobs' bytes are stored. They may be unlawful to hold.",
    fallback: 'false',
    ...flag,
  },
  BLOB_STORAGE_TYPE: { about: 'Where they are stored.', fallback: 'local', ...choice('local', 's3') },
  BLOB_STORAGE_PATH: {
    about: 'The folder, for `local`. Unset: `DATA_DIR/blobs`.',
    ...optional({ form: 'a path', parse: z.string() }),
  },
  S3_BUCKET: {
    about: 'The bucket, for `s3`.',
    ...optional({ form: "a bucket's name", parse: z.string().regex(/^\w[\w.-]{1,254}$/) }),
  },
  S3_REGION: {
    about: 'Its region.',
    fallback: 'us-east-1',
    form: "a region's name",
    parse: z.string().regex(/^[\w-]+$/),
  },
  S3_ENDPOINT: { about: 'A service that is compatible with S3. Unset: AWS.', ...optional(baseUrl) },
  AWS_ACCESS_KEY_ID: { about: 'For the bucket.', ...optional(word) },
  AWS_SECRET_ACCESS_KEY: { about: 'For the bucket.', secret: true, ...optional(word) },
  AWS_SESSION_TOKEN: {
    about: 'For the bucket, if those keys are temporary.',
    secret: true,
    ...optional({ form: 'text', parse: z.string() }),
  },
  VERIFY: {
    about: 'Whether signatures, of commits and of labels, block hashes and MST proofs are checked.',
    fallback: 'full',
    ...choice('full', 'off'),
  },
  DATABASE_URL: {
    about: 'Postgres 15 or later. Unset: an embedded server under `DATA_DIR`.',
    secret: true,
    ...optional(url('postgres', 'postgresql')),
  },
  DATABASE_READ_URL: {
    about: 'A replica of that database, for the API to read from.',
    secret: true,
    ...optional(url('postgres', 'postgresql')),
  },
  REDIS_URL: {
    about:
      'Redis 7 or later, with `maxmemory-policy noeviction`. Unset: an embedded server under `DATA_DIR`.',
    secret: true,
    ...optional(url('redis', 'rediss')),
  },
  DATA_DIR: { about: "The embedded servers' data.", fallback: 'data', form: 'a path', parse: z.string() },
  DB_POOL_SIZE: { about: 'Postgres connections for each role.', fallback: '10', ...whole(2, 1000) },
  CHANGE_LOG_HOURS: { about: 'How long the change log is kept.', fallback: '24', ...whole(1, 87_600) },
  DEAD_LETTER_DAYS: {
    about: 'How long the dead letters of ingest and of webhooks are kept.',
    fallback: '30',
    ...whole(1, 36_500),
  },
  REDIS_STREAM_KEY: {
    about: 'The stream between readers and workers.',
    fallback: 'firehose:events',
    ...word,
  },
  REDIS_CONSUMER_GROUP: { about: "The workers' consumer group.", fallback: 'firehose-processors', ...word },
  STREAM_MAX_MB: {
    about: 'The reader pauses its socket while the stream holds this many megabytes of frames.',
    fallback: '256',
    ...whole(1, 1_000_000),
  },
  READER_LEASE_MS: {
    about: 'How long a standby reader waits for a silent one.',
    fallback: '5000',
    ...whole(300, 600_000),
  },
  STALL_TIMEOUT_MS: {
    about:
      'Reconnect after this long with no frame. It doubles, up to 32 times, while the source stays quiet.',
    fallback: '30000',
    ...whole(50, 3_600_000),
  },
  CONSUMER_ID: {
    about: "This worker's name in the group. Unset: the host name, the process id and a random suffix.",
    form: word.form,
    parse: word.parse.default(() => `${hostname()}-${process.pid}-${randomBytes(2).toString('hex')}`),
  },
  PARALLEL_CONSUMERS: {
    about: 'Batches that one worker has under way at once.',
    fallback: '2',
    ...whole(1, 64),
  },
  BATCH_SIZE: { about: 'The most entries in one transaction.', fallback: '2000', ...whole(1, 10_000) },
  CLAIM_IDLE_MS: {
    about: 'How long an entry is pending before another worker claims it.',
    fallback: '30000',
    ...whole(10, 86_400_000),
  },
  HOST: { about: 'The address to listen on.', fallback: '127.0.0.1', ...word },
  PORT: {
    about:
      'The port; 0 picks a free one. Unset: 3000, or for a role without the API a free one if that is taken.',
    ...optional(whole(0, 65_535)),
  },
  ...API_SETTINGS,
  WEBHOOK_URL: {
    about: 'A [webhook](feeds.md#webhooks) that gets every event.',
    secret: true,
    ...optional(url('https', 'http')),
  },
  WEBHOOK_BEARER_TOKEN: {
    about: 'Its bearer token.',
    secret: true,
    ...optional({ form: 'text', parse: z.string() }),
  },
  WEBHOOK_SECRET: {
    about: 'The key that its deliveries are signed with.',
    secret: true,
    ...optional({ form: 'text', parse: z.string() }),
  },
  ADMIN_TOKEN: {
    about: 'The bearer token for `/admin`. Unset: one is generated, and kept in `DATA_DIR/admin-token`.',
    secret: true,
    ...optional({
      form: 'up to 200 ASCII characters with no spaces',
      parse: z.string().regex(/^[!-~]{1,200}$/),
    }),
  },
  LOG_LEVEL: {
    about: 'In any letter case. `warning` and `critical` are accepted too.',
    fallback: 'info',
    form: `one of ${LEVELS.join(', ')}`,
    parse: z
      .string()
      .toLowerCase()
      .transform((level) => level.replace(/^warning$/, 'warn').replace(/^critical$/, 'fatal'))
      .pipe(z.enum(LEVELS)),
  },
} satisfies Record<string, Setting<unknown>>

export type Settings = { [Name in keyof typeof SETTINGS]: z.output<(typeof SETTINGS)[Name]['parse']> }
