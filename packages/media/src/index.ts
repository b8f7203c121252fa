export * from './download.ts'
export * from './image.ts'
export * from './inspect.ts'
export * from './storage.ts'
