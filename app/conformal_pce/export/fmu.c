
/* FMI 2.0 for model exchange and for co-simulation, around ${identifier}_predict. The outputs depend on the
 * inputs alone, so time and the order of the calls play no part.
 *
 * The importing tool supplies the FMI headers. Define DISABLE_PREFIX to build a shared library.
 */
#ifndef DISABLE_PREFIX
#define FMI2_FUNCTION_PREFIX ${identifier}_
#endif
#include <string.h>

#include "fmi2Functions.h"

#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif

/* Value references. The N inputs come first. */
enum { SIGNIFICANCE = N, PREDICTIONS, LOWER = PREDICTIONS + Q, UPPER = LOWER + Q, EXTRAPOLATED = UPPER + Q };

static const double starts[PREDICTIONS] = {${starts}};
/* The first letter of each settable variable's type. */
static const char types[PREDICTIONS] = {${types}};

typedef struct {
    double values[EXTRAPOLATED + 1];
    int current, warned, extrapolated_at_event;
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
    char name[];
} Instance;

static fmi2Status report(const Instance *m, fmi2Status status, const char *message) {
    const char *category = status == fmi2Warning ? "logStatusWarning" : "logStatusError";
    if (m && m->logger) m->logger(m->environment, m->name, status, category, message);
    return status;
}

/* Brings the outputs up to date. Each kind of warning is given once. */
static fmi2Status refresh(Instance *m) {
    static const char *const faults[] = {
        "An input is NaN or beyond 1e150, is no level's position, or is not above 0 where it must be.",
        "The significance is not below 1, or is too small for the number of training runs.",
        "The model overflows at these inputs.",
        "Out of memory.",
    };
    static const char *const warnings[] = {
        "The bounds have no guarantee: the inputs leave the runs' grid or lines, or the runs were not random.",
        "The groups, or one output's runs, are too few for the significance, so the bounds cover less.",
        "Hardly any run has these levels, or the nearest runs gave no result, so the bounds can be too narrow.",
    };
    double *v = m->values;
    if (m->current) return fmi2OK;
    const int code = ${identifier}_predict(v, v[SIGNIFICANCE], v + PREDICTIONS, v + LOWER, v + UPPER);
    if (code < 0) return report(m, fmi2Error, faults[-code - 1]);
    v[EXTRAPOLATED] = code == 1 || code == 4;
    m->current = 1;
    if (code < 2 || m->warned & 1 << code) return fmi2OK;
    m->warned |= 1 << code;
    return report(m, fmi2Warning, warnings[code - 2]);
}

static char type_of(fmi2ValueReference r) {
    return r < PREDICTIONS ? types[r] : r < EXTRAPOLATED ? 'R' : r == EXTRAPOLATED ? 'B' : 0;
}

static fmi2Status unknown(fmi2Component c, size_t size) {
    return size ? report(c, fmi2Error, "No variable of this type can be read or set by this reference.") : fmi2OK;
}

#define ACCESSORS(Type, letter)                                                                              \
    fmi2Status fmi2Get##Type(fmi2Component c, const fmi2ValueReference r[], size_t size, fmi2##Type to[]) { \
        Instance *m = c;                                                                                     \
        fmi2Status status = fmi2OK;                                                                          \
        for (size_t i = 0; i < size; i++) {                                                                  \
            if (type_of(r[i]) != letter) return unknown(c, size);                                            \
            if (r[i] >= PREDICTIONS && status == fmi2OK) status = refresh(m);                                \
            to[i] = (fmi2##Type)m->values[r[i]];                                                             \
        }                                                                                                    \
        return status;                                                                                       \
    }                                                                                                        \
    fmi2Status fmi2Set##Type(fmi2Component c, const fmi2ValueReference r[], size_t size,                     \
                             const fmi2##Type from[]) {                                                      \
        Instance *m = c;                                                                                     \
        for (size_t i = 0; i < size; i++) {                                                                  \
            if (r[i] >= PREDICTIONS || type_of(r[i]) != letter) return unknown(c, size);                     \
            m->current &= m->values[r[i]] == from[i];                                                        \
            m->values[r[i]] = from[i];                                                                       \
        }                                                                                                    \
        return fmi2OK;                                                                                       \
    }

ACCESSORS(Real, 'R')
ACCESSORS(Integer, 'I')
ACCESSORS(Boolean, 'B')

fmi2Status fmi2GetString(fmi2Component c, const fmi2ValueReference r[], size_t size, fmi2String to[]) { return unknown(c, size); }
fmi2Status fmi2SetString(fmi2Component c, const fmi2ValueReference r[], size_t size, const fmi2String from[]) { return unknown(c, size); }

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2Reset(fmi2Component c) {
    Instance *m = c;
    memcpy(m->values, starts, sizeof starts);
    m->current = m->warned = m->extrapolated_at_event = 0;
    return fmi2OK;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *functions, fmi2Boolean visible, fmi2Boolean logging) {
    Instance *m = name && guid && functions ? calloc(1, sizeof(Instance) + strlen(name) + 1) : NULL;
    if (!m) return NULL;
    memcpy(m->name, name, strlen(name));
    m->logger = functions->logger;
    m->environment = functions->componentEnvironment;
    if (strcmp(guid, "${guid}")) {
        report(m, fmi2Error, "The model description belongs to another export.");
        free(m);
        return NULL;
    }
    fmi2Reset(m);
    return m;
}

void fmi2FreeInstance(fmi2Component c) { free(c); }

/* A tool may look at a Boolean only at events, so a change of `extrapolated` asks for one. */
fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean final, fmi2Boolean *event, fmi2Boolean *stop) {
    Instance *m = c;
    const fmi2Status status = refresh(m);
    const int extrapolated = m->values[EXTRAPOLATED] > 0;
    *event = extrapolated != m->extrapolated_at_event;
    *stop = fmi2False;
    m->extrapolated_at_event = extrapolated;
    return status;
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    memset(info, 0, sizeof *info);
    return fmi2OK;
}

/* With no state, these have nothing to do. */
fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t size, const fmi2String categories[]) { return fmi2OK; }
fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start, fmi2Boolean has_stop, fmi2Real stop) { return fmi2OK; }
fmi2Status fmi2EnterInitializationMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2ExitInitializationMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2Terminate(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2EnterEventMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) { return fmi2OK; }
fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real from[], size_t size) { return fmi2OK; }
fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real to[], size_t size) { return fmi2OK; }
fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real to[], size_t size) { return fmi2OK; }
fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real to[], size_t size) { return fmi2OK; }
fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real to[], size_t size) { return fmi2OK; }
fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean final) { return fmi2OK; }

/* The standard's answer for a status that is not available. */
fmi2Status fmi2GetStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Status *to) { return fmi2Discard; }
fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *to) { return fmi2Discard; }
fmi2Status fmi2GetIntegerStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Integer *to) { return fmi2Discard; }
fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *to) { return fmi2Discard; }
fmi2Status fmi2GetStringStatus(fmi2Component c, const fmi2StatusKind kind, fmi2String *to) { return fmi2Discard; }

/* The model description offers none of these, but the standard wants each function to exist. */
#define NOT_OFFERED { return report(c, fmi2Error, "This FMU does not offer the function that was called."); }
fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) NOT_OFFERED
fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) NOT_OFFERED
fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) NOT_OFFERED
fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size) NOT_OFFERED
fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte to[], size_t size) NOT_OFFERED
fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte from[], size_t size, fmi2FMUstate *state) NOT_OFFERED
fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference of[], size_t rows, const fmi2ValueReference by[], size_t columns, const fmi2Real seed[], fmi2Real to[]) NOT_OFFERED
fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference r[], size_t size, const fmi2Integer orders[], const fmi2Real from[]) NOT_OFFERED
fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference r[], size_t size, const fmi2Integer orders[], fmi2Real to[]) NOT_OFFERED
fmi2Status fmi2CancelStep(fmi2Component c) NOT_OFFERED
