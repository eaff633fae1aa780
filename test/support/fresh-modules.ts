// In the quick run a worker takes many files, so that it loads each dependency once. Our own modules load afresh.
import { vi } from 'vitest';

vi.resetModules();
