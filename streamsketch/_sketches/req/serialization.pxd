from streamsketch._sketches.req.core cimport Req


cdef bytes write_req(const Req *req)
cdef int read_req(bytes data, Req *req) except -1
