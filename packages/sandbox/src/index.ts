// A simulated AT Protocol network (relay, PLC directory, PDS hosts, handle resolver and labeler), for tests,
// benchmarks and a first start with no source.
//
// - The same seed, clock and calls give the same frames, byte for byte.
// - Commits have real signatures and MST proofs, so they go through the same verification as live ones.
// - Its servers listen on loopback only.

export type { Account } from './account.ts'
export * from './crowd.ts'
export * from './fixed-window.ts'
export * from './labeler.ts'
export * from './live.ts'
export * from './network.ts'
export * from './picture.ts'
export * from './plc-export.ts'
export * from './random.ts'
export * from './repo.ts'
export * from './routes.ts'
export * from './server.ts'
export * from './signing-key.ts'
export { Traffic } from './traffic.ts'
export * from './world.ts'
