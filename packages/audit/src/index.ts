export * from './counts.ts'
export * from './repos.ts'
